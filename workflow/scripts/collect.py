import json

from ldpo._store.netcdf import read
from ldpo._store.record import concatenate
from ldpo._store.tables import labelled
from ldpo._workflow import chain
from ldpo._workflow.job import running

with running(snakemake) as job:
    settings = json.loads(snakemake.params.settings)
    swept = [name for name, value in settings["parameters"].items() if value == "swept"]
    rows = chain.select(concatenate([read(path) for path in snakemake.input.packs]), job.items)
    job.write(labelled(rows, snakemake.wildcards.system, swept, settings["coordinates"]))
