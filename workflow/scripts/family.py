from ldpo._orbit import family
from ldpo._store.netcdf import read
from ldpo._workflow import chain
from ldpo._workflow.job import running

with running(snakemake) as job:
    inputs = [read(snakemake.input.check), read(snakemake.input.simplex)]
    job.write(chain.each_point(job.saddles, inputs, family.run, job.settings.tolerances))
