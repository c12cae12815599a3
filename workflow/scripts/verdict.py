from pathlib import Path

from ldpo import InputError
from ldpo._store.netcdf import read
from ldpo._workflow.job import running

with running(snakemake):
    if (read(snakemake.input.orbits)["status"] != "ok").any():
        summary = Path(snakemake.input.summary).read_text(encoding="utf-8")
        raise InputError(f"{summary}strict: these failures fail the run. Drop their energies, or set 'strict: false'.")
