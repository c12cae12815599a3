from ldpo._workflow import chain
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(
        chain.each_item(job.saddles, job.items, lambda _, saddle, energies: chain.windows(job.model, saddle, energies))
    )
