"""What every script does around its stage: logging, errors, and the system that it is about."""

import json
import re
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from .._config.schema import SystemSettings, validate
from .._errors import InputError
from .._model import system
from .._model.model import Model
from .._store import netcdf
from .._store.record import Record
from .chain import Saddles
from .packs import Item, Pack
from .plan import identity


class Job:
    def __init__(self, snakemake: Any) -> None:
        self._snakemake = snakemake

    @cached_property
    def settings(self) -> SystemSettings:
        return validate(SystemSettings, self._snakemake.config["systems"][self._snakemake.wildcards.system])

    @cached_property
    def model(self) -> Model:
        model = Model(self.settings, Path(self._snakemake.config["folder"]), self._snakemake.threads)
        planned = json.loads(self._snakemake.params.settings)
        if any(planned[key] != identity(model)[key] for key in ("content", "code")):
            raise InputError("potential: it, or ldpo itself, changed after the run began. Run again.")
        return model

    @cached_property
    def saddles(self) -> Saddles:
        return system.saddles(self.model, netcdf.read(self._snakemake.input.system))

    @property
    def items(self) -> tuple[Item, ...]:
        return Pack.of(json.loads(self._snakemake.params.points)).items

    def write(self, record: Record) -> None:
        netcdf.write(self._snakemake.output[0], record.stamp(json.loads(self._snakemake.params.settings)))


def _peak_memory() -> str:
    """From Linux's own account: getrusage would report the peak of the Snakemake that forked this job."""
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return f", peak memory {int(peak[1]) // 1024} MB" if peak else ""


@contextmanager
def running(snakemake: Any) -> Iterator[Job]:
    start = time.perf_counter()
    with open(snakemake.log[0], "w", encoding="utf-8", buffering=1) as log:
        print(f"{snakemake.rule} on {snakemake.threads} thread(s): {', '.join(snakemake.output)}", file=log)
        try:
            yield Job(snakemake)
        except InputError as error:
            print(error, file=log)
            sys.exit(f"ldpo: {error}")
        except Exception:
            traceback.print_exc(file=log)
            raise
        print(f"done in {time.perf_counter() - start:.2f} s{_peak_memory()}", file=log)
