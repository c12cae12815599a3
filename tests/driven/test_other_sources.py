"""Driving a system with `kinetic`, a table or a sampled function. The truth is the same motion, as a formula."""

import numpy as np
import pytest
from support import read_csv, snakemake, write_config

import ldpo

SURFACE = "exp(-x^2) + 2*(y - 0.3*x)^2 + 0.1*y^4"
LASER = {"potential": "-A*(x + y/2)*sin(w*t)", "period": "2*pi/w"}
KEYS = {"coordinates": ["x", "y"], "saddle": [0, 0], "parameters": {"A": 0.2, "w": 1.3}}
MANIFOLD = {"axes": {"y": [-0.4, 0.4], "p_y": [-0.8, 0.8]}, "starts": [[0.3, 0.2]], "periods": 12, "points": 2}


def surface(x, y):
    return np.exp(-(x**2)) + 2 * (y - 0.3 * x) ** 2 + 0.1 * y**4


def table(count, noise=0.0, reach=2.0):
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-reach, reach, count)] * 2))
    return {"x": x, "y": y, "V": surface(x, y) + noise * np.random.default_rng(0).normal(size=len(x))}


@pytest.mark.parametrize("friction", [None, 0.4])
@pytest.mark.long
def test_curved_coordinates_give_the_same_trajectory(friction):
    """With x = sinh(u)."""
    driving = {"period": "2*pi/1.3", "friction": friction}
    potential = f"{SURFACE} - 0.4*x*sin(1.3*t)"
    straight = ldpo.System(potential, coordinates=["x", "y"], saddle=[0, 0], driving=driving)
    keys = {"definitions": {"x": "sinh(u)"}, "kinetic": "p_u^2/(2*cosh(u)^2) + p_y^2/2", "driving": driving}
    curved = ldpo.System(potential, coordinates=["u", "y"], saddle=[0, 0], **keys)
    truth, row = (ldpo.find_transition_states(system).isel(orbit=0) for system in (straight, curved))
    assert row.found_by == "descriptor" and row.decay_rate == pytest.approx(truth.decay_rate.item(), rel=1e-10)
    u = row.position.values[:, 0]
    np.testing.assert_allclose(np.sinh(u), truth.position[:, 0], rtol=0, atol=1e-10)
    np.testing.assert_allclose(row.momentum[:, 0] / np.cosh(u), truth.momentum[:, 0], rtol=0, atol=1e-10)
    np.testing.assert_allclose(row.instantaneous_rate, truth.instantaneous_rate, rtol=1e-9)


@pytest.mark.parametrize("data", [table(41), pytest.param(table(21, 1e-4), marks=pytest.mark.long)])
def test_a_table_in_a_laser_field_is_as_exact_as_it_says(data):
    truth = ldpo.find_transition_states(
        ldpo.System(f"{SURFACE} + {LASER['potential']}", driving={"period": "2*pi/w"}, **KEYS)
    )
    row = ldpo.find_transition_states(ldpo.System(data, driving=LASER, **KEYS))
    assert row.status == "ok" and row.found_by == "descriptor"
    assert 1e-9 < abs(row.decay_rate / truth.decay_rate - 1) < 2 * row.accuracy < 0.05


@pytest.mark.long
@pytest.mark.gives("out_of_bounds", "unresolved")
def test_a_table_that_is_too_small_or_too_noisy_says_so():
    assert (
        ldpo.find_transition_states(ldpo.System(table(15, reach=0.04), driving=LASER, **KEYS)).status == "out_of_bounds"
    )
    assert ldpo.find_transition_states(ldpo.System(table(13, 0.04), driving=LASER, **KEYS)).status == "unresolved"


@pytest.mark.long
def test_a_table_has_a_manifold_and_takes_noise():
    formula, scan = (ldpo.System(potential, driving=LASER, **KEYS) for potential in (SURFACE, table(41)))
    truth, row = (ldpo.find_manifold(system, **MANIFOLD) for system in (formula, scan))
    assert row.status == "ok" and 1e-9 < np.abs(row.momentum - truth.momentum)[0, 0].max() < 3 * row.accuracy < 1e-3
    assert abs(row.decay_rate - truth.decay_rate) < row.decay_rate_error
    thermal = {"times": [0, 1], "friction": 1, "noise": {"temperature": 0.002, "correlation_time": 0.3}}
    truth, row = (ldpo.find_transition_states(system, **thermal) for system in (formula, scan))
    assert row.status == "ok" and np.abs(row.position - truth.position).max() < 1e-5
    assert scan.energy([0.5, 0], time=1) == pytest.approx(surface(0.5, 0) - 0.1 * np.sin(1.3), abs=1e-6)


FUNCTION = """
import math

def energy(x):
    with open("calls.txt", "a") as file:
        file.write(".")
    return math.exp(-float(x) ** 2)
"""
SWEEP = {"saddle": [0], "parameters": {"w": [1, 2, 3]}, "driving": {"potential": "-0.2*x*sin(w*t)", "period": "2*pi/w"}}
SAMPLED = SWEEP | {"bounds": {"x": [-2, 2]}}


@pytest.mark.long
def test_a_function_is_sampled_once_for_all_frequencies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "v.py").write_text(FUNCTION)
    truth = ldpo.find_transition_states(ldpo.System("exp(-x^2)", coordinates=["x"], **SWEEP)).decay_rate
    counts = []
    for values in ([1], [1, 2, 3]):
        (tmp_path / "calls.txt").write_text("")
        rates = ldpo.find_transition_states(ldpo.System("v.py:energy", **SAMPLED | {"parameters": {"w": values}}))
        counts.append(len((tmp_path / "calls.txt").read_text()))
    np.testing.assert_allclose(rates.decay_rate, truth, rtol=1e-8)
    assert counts[0] == counts[1]

    (tmp_path / "calls.txt").write_text("")
    maps = {"plane": {"axes": {"x": [-1, 1], "p_x": [-1, 1]}, "points": 20, "tau": 2}}
    write_config(tmp_path, {"s": SAMPLED | {"potential": "v.py:energy", "maps": maps}})
    snakemake(tmp_path)
    rows = read_csv(tmp_path / "results/transition_states.csv")
    np.testing.assert_allclose([float(row["decay_rate"]) for row in rows], truth, rtol=1e-8)
    assert len((tmp_path / "calls.txt").read_text()) < 1.3 * counts[0]


@pytest.mark.long
def test_a_sweep_of_manifolds_computes_only_what_is_new(tmp_path):
    def run(frequencies, **keys):
        driving = LASER | {"manifold": MANIFOLD | keys}
        entry = KEYS | {"potential": SURFACE, "parameters": {"A": 0.2, "w": frequencies}, "driving": driving}
        snakemake(write_config(tmp_path, {"s": entry}), "results/driven_manifolds.csv")
        stages = tmp_path / "results/stages/s"
        return [
            {(path, path.stat().st_mtime_ns) for path in stages.glob(f"{name}/*")}
            for name in ("manifold", "transition")
        ]

    first = run([1.3, 3])
    grown = run([1.3, 3, 3.5])
    assert all(before < after and len(after - before) == 1 for before, after in zip(first, grown, strict=True))
    moved = run([1.3, 3, 3.5], starts=[[0, 0], [0.1, 0]])
    assert moved[1] == grown[1] and not moved[0] & grown[0]
    assert [row["status"] for row in read_csv(tmp_path / "results/driven_manifolds.csv")] == ["ok"] * 6
