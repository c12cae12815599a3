import json

from ldpo._maps import cut
from ldpo._store.netcdf import read
from ldpo._store.tables import at_parameters
from ldpo._workflow.job import running

with running(snakemake) as job:
    point, orbits = tuple(json.loads(snakemake.params.point)), read(snakemake.input.orbits)
    job.write(cut.run(job.model, job.saddles[point], orbits.take(at_parameters(orbits, point))))
