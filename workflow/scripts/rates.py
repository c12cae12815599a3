from functools import partial

from ldpo._workflow import chain, options
from ldpo._workflow.job import running

with running(snakemake) as job:
    stage = partial(options.rates, job.landscape, settings=job.settings.rates)
    job.write(chain.each_item(job.saddles, job.items, stage))
