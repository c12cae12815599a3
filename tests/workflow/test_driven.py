"""Driven systems in the workflow."""

import re

import numpy as np
import pytest
import xarray as xr
from support import command_line, digests, jobs, read_csv, snakemake, write_config

import ldpo

TABLE = "results/transition_states.csv"
WAVE = {
    "potential": "x^4/4 - x^2/2 - A*x*cos(w*t)",
    "coordinates": ["x"],
    "parameters": {"A": 0.3, "w": 1, "g": [0.15, 0.5]},
    "saddle": [0],
    "driving": {"period": "2*pi/w", "friction": "g"},
}


def solvent(seeds):
    noise = {"temperature": 0.02, "correlation_time": 0.2, "seed": seeds}
    return WAVE | {"parameters": {"A": 0, "w": 1}, "driving": {"times": [0, 2, 4], "friction": 1, "noise": noise}}


@pytest.mark.long
def test_a_sweep_of_the_friction_grows_by_its_new_points(tmp_path):
    snakemake(write_config(tmp_path, {"wave": WAVE}, strict=True), TABLE)
    assert float(read_csv(tmp_path / TABLE)[0]["decay_rate"]) == pytest.approx(1.97120510512, rel=1e-10)
    more = WAVE | {"parameters": WAVE["parameters"] | {"g": [0.15, 0.5, 1, 2]}}
    assert jobs(snakemake(write_config(tmp_path, {"wave": more}, energies_per_job=1), "-n", TABLE))["transition"] == 2


@pytest.mark.long
def test_seeds_give_the_same_tables_in_any_pack_and_beside_other_systems(tmp_path):
    surface = {"dividing_surface": {"samples": 50}}
    others = {"wave": WAVE | surface, "still": {"potential": "gaussian_barrier", "energies": 3} | surface}
    grown, whole = tmp_path / "grown", tmp_path / "whole"
    snakemake(write_config(grown, others | {"solvent": solvent([1])}), TABLE)
    output = snakemake(write_config(grown, others | {"solvent": solvent([0, 1, 2])}, energies_per_job=1), TABLE)
    snakemake(write_config(whole, others | {"solvent": solvent([0, 1, 2])}), TABLE)
    assert jobs(output)["transition"] == 2 and digests(grown) == digests(whole)

    rows = xr.load_dataset(whole / "results/transition_states.nc")
    rates = rows.decay_rate.values[rows.system == "solvent"]
    mean, error = re.search(r"solvent: decay rate (\S+) ± (\S+),", (whole / "results/summary.txt").read_text()).groups()
    assert float(mean) == pytest.approx(rates.mean(), rel=1e-5)
    assert float(error) == pytest.approx(rates.std(ddof=1) / 3**0.5, rel=0.05)
    in_memory = ldpo.find_transition_states(ldpo.System(**solvent([0, 1, 2])))
    np.testing.assert_array_equal(rows.position[:3, :3], in_memory.position)
    assert [row["recrossing"] for row in read_csv(whole / "results/dividing_surfaces.csv")] == ["0.0"] * 3


@pytest.mark.long
def test_a_function_in_a_file_a_map_without_a_saddle_and_strict(tmp_path):
    (tmp_path / "pes.py").write_text("from math import exp\ndef energy(x, clock):\n    return exp(-x*x) + x*clock/10\n")
    fading = {"potential": "pes.py:energy", "saddle": [0], "driving": {"time": "clock", "times": 0}}
    plane = {"axes": {"x": [-1, 1], "p_x": [-1, 1]}, "points": 8, "time": [1, 0], "tau": 2}
    mapped = {"potential": "x^2*(2 + sin(t))", "coordinates": ["x"], "driving": True, "maps": {"plane": plane}}
    output = snakemake(write_config(tmp_path, {"fading": fading, "mapped": mapped}, strict=True), succeeds=False)
    assert "fading: barrier_vanishes" in output
    assert xr.load_dataset(tmp_path / "results/maps/mapped/plane.nc").total.sizes == {"time": 2, "x": 8, "p_x": 8}


def test_check_describes_the_barrier_and_refuses_energies(tmp_path):
    assert (
        "period: 6.28318530718; friction: 0.5" in command_line(write_config(tmp_path, {"wave": WAVE}), "check").stdout
    )
    refusal = command_line(write_config(tmp_path, {"wave": WAVE | {"energies": 1}}), "check").stdout
    assert "'energies' cannot go with 'driving'" in refusal and "Traceback" not in refusal


@pytest.mark.long
def test_the_library_draws_the_same_figures():
    system = ldpo.System(**WAVE)
    rows = ldpo.find_transition_states(system)
    (line,) = (line for line in ldpo.plot(system, rows).axes[0].lines if line.get_label() == "transition state")
    np.testing.assert_array_equal(line.get_ydata(), rows.position[0, :, 0])
    np.testing.assert_array_equal(ldpo.plot(system, rows, "decay_rate").axes[0].lines[0].get_ydata(), rows.decay_rate)
    for ax in ldpo.plot(system, rows, "snapshots").axes[:4]:
        values = ax.images[0].get_array()
        assert np.abs(np.subtract(np.unravel_index(values.argmin(), values.shape), 60)).max() <= 2
    grid = ldpo.descriptor_map(system, axes={"x": [-1, 1], "p_x": [-1, 1]}, points=20, time=[0, 1], tau=2)
    mark = ldpo.plot(system, grid).axes[0].lines[0].get_xydata()
    np.testing.assert_allclose(mark, [[-0.150514077394, 0.0114489240729]], atol=1e-9)
