from ldpo._search import valley
from ldpo._store.netcdf import read
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(valley.run(read(snakemake.input.grid, skip=("forward", "backward"))))
