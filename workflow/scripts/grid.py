from ldpo._stages import sweep
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(
        sweep.each_item(
            job.saddles, job.items, lambda _, saddle, energies: sweep.grids(job.landscape, saddle, energies)
        )
    )
