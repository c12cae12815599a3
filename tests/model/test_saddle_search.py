import re

import numpy as np
import pytest
import sympy
from scipy.optimize import root
from support import plane

import ldpo

MULLER_BROWN = (
    "-200*exp(-(x - 1)^2 - 10*y^2) - 100*exp(-x^2 - 10*(y - 0.5)^2)"
    " - 170*exp(-6.5*(x + 0.5)^2 + 11*(x + 0.5)*(y - 1.5) - 6.5*(y - 1.5)^2)"
    " + 15*exp(0.7*(x + 1)^2 + 0.6*(x + 1)*(y - 1) + 0.7*(y - 1)^2)"
)
WOLFE_QUAPP = "x^4 + y^4 - 2*x^2 - 4*y^2 + x*y + 0.3*x + 0.1*y"
BOX = {"x": [-2, 2], "y": [-2, 2]}


def offered(message):
    return [[float(x) for x in found.split(",")] for found in re.findall(r"\n  saddle: \[(.*)\]  # V", str(message))]


def test_muller_brown_has_two():
    saddles = ldpo.find_saddles(plane(MULLER_BROWN, None, bounds={"x": [-1.5, 1.2], "y": [-0.5, 2]}))
    np.testing.assert_allclose(saddles.position, [[0.212, 0.293], [-0.822, 0.624]], atol=1e-3)
    np.testing.assert_allclose(saddles.energy, [-72.249, -40.665], atol=1e-3)


def test_several_are_listed_and_each_serves_as_a_guess():
    with pytest.raises(ldpo.InputError, match="saddle: 'auto' finds 3 rank-1 saddles") as refusal:
        ldpo.find_orbits(plane(WOLFE_QUAPP, "auto", bounds=BOX), 0)
    saddles = ldpo.find_saddles(plane(WOLFE_QUAPP, "auto", bounds=BOX))
    for guess, energy in zip(offered(refusal.value), saddles.energy.values, strict=True):
        assert ldpo.find_orbits(plane(WOLFE_QUAPP, guess), 0).saddle_energy == pytest.approx(energy, abs=1e-12)


@pytest.mark.parametrize("bounds", [BOX, {}])
@pytest.mark.parametrize(("guess", "kind"), [([1.1, -1.5], "a minimum"), ([0.08, 0.02], "a rank-2 saddle")])
def test_a_guess_that_leads_elsewhere_gets_the_list(guess, kind, bounds):
    with pytest.raises(ldpo.InputError, match=f"saddle: the guess .* leads to {kind}") as refusal:
        ldpo.find_orbits(plane(WOLFE_QUAPP, guess, bounds=bounds), 0)
    assert len(offered(refusal.value)) == 3 and "nearer" not in str(refusal.value)


@pytest.mark.parametrize(("mass", "length", "energy"), [(1, 1, 1), (1e-26, 1e-10, 1e-20)])
def test_the_only_one_is_used_in_any_units(mass, length, energy):
    keys = {"parameters": {"L": length, "U": energy}, "masses": [mass, 4 * mass]}
    potential = "U*(((x/L)^2 - 1)^2 + 2*(y/L - 0.3)^2)"
    system = plane(potential, "auto", bounds={name: [-2 * length, 3 * length] for name in "xy"}, **keys)
    rate = np.sqrt(energy / mass) / length
    np.testing.assert_allclose(ldpo.find_saddles(system).frequencies, [[2 * rate, rate]])
    assert ldpo.find_orbits(system, 1.5 * energy).period == pytest.approx(2 * np.pi / rate)


def test_in_a_table_and_across_the_seam_of_an_angle():
    r, angle = np.linspace(0.5, 1.5, 11), np.arange(-180, 180, 10)
    energies = 4 * (r[:, None] - 1) ** 2 - np.cos(np.radians(angle))
    system = ldpo.System({"r": r, "phi": angle, "V": energies}, periodic={"phi": 360}, saddle="auto")
    np.testing.assert_allclose(ldpo.find_saddles(system).position, [[1, 180]], atol=1e-6)
    assert ldpo.find_orbits(system, 1.2).status == "ok"


def test_a_sweep_has_rows_at_each_point_and_is_followed_from_where_it_has_one():
    keys = {"coordinates": "x", "parameters": {"a": [-2, -1, 1]}, "bounds": {"x": [-3, 3]}, "saddle": "auto"}
    system = ldpo.System("x^3/3 - a*x", **keys)
    assert list(ldpo.find_saddles(system).a.values) == [1]
    assert list(ldpo.find_orbits(system, 0).status.values) == ["no_saddle", "no_saddle", "ok"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"bounds": {"x": [-1, 1]}}, r"bounds: .* needs them for \['y'\]"), ({"bounds": BOX}, "finds no rank-1 saddle")],
)
def test_auto_says_what_it_lacks(keys, message):
    with pytest.raises(ldpo.InputError, match=message):
        ldpo.find_orbits(plane("x^2 + y^2", "auto", **keys), 1)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
def test_random_landscapes_against_a_dense_search(seed):
    random, names = np.random.default_rng(seed), list("xyz"[: 2 + seed % 2])
    symbols = sympy.Matrix(sympy.symbols(names))
    energy = 0.05 * symbols.dot(symbols) ** 2
    for _ in range(7):
        away = symbols - sympy.Matrix(random.uniform(-1.6, 1.6, len(names)))
        energy += random.normal() * sympy.exp(-away.dot(away) * random.uniform(1, 8))
    slope = sympy.lambdify([list(symbols)], list(sympy.Matrix([energy]).jacobian(symbols)), "math", cse=True)
    curvature = sympy.lambdify([list(symbols)], sympy.hessian(energy, symbols).tolist(), "math", cse=True)
    roots = [root(slope, start, jac=curvature) for start in random.uniform(-2, 2, (1500, len(names)))]
    truth = [one.x for one in roots if one.success and np.abs(one.x).max() < 2 and np.abs(one.fun).max() < 1e-9]
    truth = [x for x in truth if (np.linalg.eigvalsh(curvature(x)) < 0).sum() == 1]
    found = ldpo.find_saddles(ldpo.System(energy, coordinates=names, bounds={name: [-2, 2] for name in names}))
    assert truth and all(np.abs(found.position.values - x).max(axis=1).min() < 1e-5 for x in truth)
    for x in found.position.values:
        assert np.abs(slope(x)).max() < 1e-9 and (np.linalg.eigvalsh(curvature(x)) < 0).sum() == 1


def test_a_long_list_is_whole_or_says_that_it_may_not_be():
    system = ldpo.System("cos(x) + cos(y)", coordinates=["x", "y"], bounds={"x": [-40, 40], "y": [-40, 40]})
    with pytest.warns(UserWarning, match="there may be more"):
        assert 300 < ldpo.find_saddles(system).sizes["saddle"] <= 2 * 13 * 12
    system = ldpo.System("cos(x) + cos(y)", coordinates=["x", "y"], bounds={"x": [-8, 8], "y": [-8, 8]})
    found = ldpo.find_saddles(system)
    assert found.sizes["saddle"] == 12 and "notes" not in found.attrs
