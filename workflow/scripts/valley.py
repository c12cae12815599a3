from ldpo._netcdf import read
from ldpo._stages import valley
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(valley.run(read(snakemake.input.grid, skip=("forward", "backward"))))
