from ldpo._maps import valley_line
from ldpo._store.netcdf import read
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(valley_line.run(read(snakemake.input.cut, skip=("ld",))))
