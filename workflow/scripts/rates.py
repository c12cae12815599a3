from functools import partial

from ldpo._stages import extras, sweep
from ldpo._workflow.job import running

with running(snakemake) as job:
    stage = partial(extras.rates, job.landscape, settings=job.settings.rates)
    job.write(sweep.each_item(job.saddles, job.items, stage))
