from ldpo._workflow import chain, options
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(
        chain.each_item(
            job.saddles,
            job.items,
            lambda _, saddle, __: options.cycles(job.landscape, saddle, job.settings.cycles),
        )
    )
