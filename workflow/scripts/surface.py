from ldpo._reaction import surface
from ldpo._store.netcdf import read
from ldpo._workflow import chain
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(chain.each_point(job.saddles, [read(snakemake.input.check)], surface.run, job.settings.dividing_surface))
