import json

from ldpo._store.files import write_text
from ldpo._store.netcdf import read, write
from ldpo._store.tables import labelled, labels, merged, to_csv
from ldpo._workflow import latex
from ldpo._workflow.chain import no_orbits
from ldpo._workflow.job import running
from ldpo._workflow.summary import summarise

with running(snakemake):
    provenance, tables = json.loads(snakemake.params.provenance), {}
    for name, csv, nc in zip(snakemake.params.tables, snakemake.output.csv, snakemake.output.nc, strict=True):
        parts = [read(path) for path in snakemake.input[name]] or [labelled(no_orbits(), "", [], [""])]
        tables[name] = table = merged(parts).stamp(provenance)
        write(nc, table, labels(table))
        write_text(csv, to_csv(table))
    write_text(snakemake.output.summary, summarise(tables))
    write_text(snakemake.output.provenance, json.dumps(provenance, indent=2, ensure_ascii=False) + "\n")
    write_text(snakemake.output.latex_table, latex.orbit_table(tables["orbits"]))
    write_text(snakemake.output.latex_numbers, latex.macros(tables))
