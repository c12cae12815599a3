import json

from ldpo._model import system
from ldpo._workflow.job import running

with running(snakemake) as job:
    job.write(system.run(job.model, [tuple(point) for point in json.loads(snakemake.params.points)]))
