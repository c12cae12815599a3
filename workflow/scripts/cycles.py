from ldpo._stages import extras, sweep
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(
        sweep.each_item(
            job.saddles,
            job.items,
            lambda _, saddle, __: extras.cycles(job.landscape, saddle, job.settings.cycles),
        )
    )
