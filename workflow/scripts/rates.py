from functools import partial

from ldpo._reaction import rates
from ldpo._workflow import chain
from ldpo._workflow.job import running

with running(snakemake) as job:
    stage = partial(rates.run, job.model, settings=job.settings.rates)
    job.write(chain.each_item(job.saddles, job.items, stage))
