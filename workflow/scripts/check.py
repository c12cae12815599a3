from ldpo._netcdf import read
from ldpo._stages import check, sweep
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(sweep.each_point(job.saddles, read(snakemake.input.simplex), check.run, job.settings.tolerances))
