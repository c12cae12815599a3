"""The flux through the invariant sphere, with its 2000 samples, against the reference."""

import csv
from functools import partial
from pathlib import Path

import yaml
from timing import on_cores, race

import ldpo

REFERENCE = Path(__file__).parents[1] / "tests/reference"


def main():
    systems = yaml.safe_load((REFERENCE / "sphere_systems.yaml").read_text())["systems"]
    with (REFERENCE / "sphere_flux.csv").open() as file:
        highest = {row["system"]: row for row in csv.DictReader(file)}
    for name, truth in highest.items():
        system = ldpo.System(**{key: value for key, value in systems[name].items() if key != "energies"})
        with on_cores(1):
            ((time, found),) = race(
                partial(ldpo.find_dividing_surfaces, system, truth["energy"], progress=False), rounds=1
            )
        errors = abs(found.flux.item() / float(truth["flux"]) - 1), (found.flux_error / found.flux).item()
        accuracy = "error {:.0e}, estimated {:.0e}".format(*errors)
        print(f"| sphere of `{name}` at E = {truth['energy']} | | {time:.3g} s | | | {accuracy} |", flush=True)
