"""A sweep of the masses gives what a system of each mass gives."""

import pickle

import numpy as np
import pytest
from support import driven, long, plane

import ldpo

POTENTIAL, SADDLE = "((x - 2)^2 - 1)^2 + 0.2*x + 2*(y - 1 - 0.3*(x - 2)^2)^2", [2, 1]
BOUNDS = {"x": [0.3, 3.7], "y": [-0.2, 3]}
MAP = {"axes": {"x": [1.5, 2.5], "p_x": [-1, 1]}, "fixed": {"y": 1}, "points": 6, "tau": 3}
RESULTS = {
    "orbits": lambda system: ldpo.find_orbits(system, [1, 2])[["period", "turning_point"]],
    "rates": lambda system: ldpo.find_rates(system, [0.01, 0.1], hbar=0.1, minimum=[3, 1.3])[["uniform_rate"]],
    "saddles": lambda system: ldpo.find_saddles(system)[["position", "frequencies"]],
    "map": lambda system: ldpo.descriptor_map(system, **MAP)[["total"]],
    "branches": lambda system: ldpo.find_branches(system, [1.6], depth=0)[0][["period"]],
    "cycles": lambda system: ldpo.find_cycles(system, 1.6, points=2000, max_period=4)[["period"]],
}


def sweep(potential=POTENTIAL, **keys):
    masses = {"masses": ["m", "mu"], "definitions": {"mu": "m*3/(m + 3)"}, "parameters": {"m": [1, 6]}}
    return plane(potential, SADDLE, bounds=BOUNDS, **masses | keys)


@pytest.mark.parametrize("name", ["orbits", "rates", "saddles", *long("map", "branches", "cycles")])
def test_each_point_is_the_system_with_those_masses(name):
    together = RESULTS[name](sweep())
    apart = [RESULTS[name](plane(POTENTIAL, SADDLE, bounds=BOUNDS, masses=masses)) for masses in ([1, 0.75], [6, 2])]
    for variable in together.data_vars:
        expected = np.concatenate([result[variable].values.ravel() for result in apart])
        np.testing.assert_allclose(together[variable].values.ravel(), expected, rtol=1e-9, equal_nan=False)


def test_all_masses_share_one_kernel_and_survive_pickling():
    system = pickle.loads(pickle.dumps(sweep()))
    assert len({id(system.model.saddle(point).dynamics.kernel) for point in system.model.points}) == 1


@pytest.mark.long
def test_a_table_and_a_sampled_function():
    def energy(x, y):
        return ((x - 2) ** 2 - 1) ** 2 + 0.2 * x + 2 * (y - 1 - 0.3 * (x - 2) ** 2) ** 2

    x, y = np.linspace(*BOUNDS["x"], 30), np.linspace(*BOUNDS["y"], 20)
    truth = ldpo.find_orbits(sweep(), 1.6).period
    for system in (sweep({"x": x, "y": y, "V": energy(x[:, None], y)}), sweep(energy, sampling={"always": True})):
        np.testing.assert_allclose(ldpo.find_orbits(system, 1.6).period, truth, rtol=1e-8)


@pytest.mark.long
def test_a_driven_barrier():
    """x = -sin t/(m + 2), and λ = √(2/m)."""
    system = driven("-x^2 - x*sin(t)", {"period": "2*pi"}, masses="m", parameters={"m": [1, 8]})
    states = ldpo.find_transition_states(system)
    np.testing.assert_allclose(states.position[..., 0], -np.sin(states.time) / (states.m + 2), atol=1e-10)
    np.testing.assert_allclose(states.unstable_exponent, np.sqrt(2 / states.m))


def test_the_figure_shows_the_ratio():
    system = sweep()
    rates = ldpo.find_rates(system, [0.01, 0.03, 0.1], hbar=0.1, minimum=[3, 1.3])
    light, heavy = rates.uniform_rate.values.reshape(2, 3)
    ratios = ldpo.plot(system, rates).axes[-1]
    assert ratios.get_ylabel() == "$k$($m = 1$) / $k$"
    np.testing.assert_allclose(ratios.lines[0].get_ydata(), (light / heavy)[::-1])


@pytest.mark.parametrize(
    ("masses", "message"),
    [
        (["m - 2", 1], "masses.0: it is -1 at m=1. Make it above 0"),
        (["m", "x"], "masses.1: .*'x'"),
        (["m", [1, 2]], "masses.1: give one number or formula. To sweep it"),
        (["m", 0], "masses.1: 0 is not positive"),
    ],
)
def test_refusals(masses, message):
    with pytest.raises(ldpo.InputError, match=message):
        ldpo.find_orbits(sweep(masses=masses), 2)
