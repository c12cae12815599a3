import json

from ldpo._maps import portrait
from ldpo._store.netcdf import read
from ldpo._workflow.job import running

with running(snakemake) as job:
    point = tuple(json.loads(snakemake.params.point))
    job.write(portrait.run(job.saddles[point], point, read(snakemake.input.orbits), job.settings.grid))
