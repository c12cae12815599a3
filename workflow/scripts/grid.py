from ldpo._search import grid
from ldpo._store.netcdf import read
from ldpo._workflow import chain
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(chain.each_point(job.saddles, [read(snakemake.input.trace)], grid.run, job.settings.grid))
