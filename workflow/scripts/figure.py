import json

from ldpo._config.schema import Style
from ldpo._figures.output import draw
from ldpo._store.netcdf import read
from ldpo._workflow.job import running

with running(snakemake):
    inputs = {name: read(path) for name, path in snakemake.input.items() if name != "stamp"}
    style, point = Style.model_validate_json(snakemake.params.style), json.loads(snakemake.params.point)
    draw(
        snakemake.wildcards.figure,
        inputs,
        point,
        style,
        [snakemake.output.pdf, snakemake.output.paper],
        snakemake.output.png,
    )
