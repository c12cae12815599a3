from ldpo._netcdf import read
from ldpo._reaction import surface
from ldpo._stages import sweep
from ldpo._workflow.job import running

with running(snakemake) as job:
    settings = job.settings.dividing_surface, job.settings.tolerances
    job.write(sweep.each_point(job.saddles, read(snakemake.input.check), surface.run, *settings))
