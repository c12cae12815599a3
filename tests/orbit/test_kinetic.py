"""Any kinetic energy."""

import numpy as np
import pytest
import sympy
from hamiltonian import Hamiltonian
from scipy.integrate import solve_ivp
from support import KINETIC_SYSTEMS, REFERENCE, kinetic_system, long, plane, read_csv

import ldpo

WELLS = "(x^2 - 1)^2 + 0.2*x + 2*(y - 0.4*x^2)^2"


@pytest.mark.parametrize("name", [*list(KINETIC_SYSTEMS)[-1:], *long(*list(KINETIC_SYSTEMS)[:-1])])
def test_reference_orbits(name):
    rows = [row for row in read_csv(REFERENCE / "kinetic_orbits.csv") if row["system"] == name]
    rows.sort(key=lambda row: (float(row["energy"]), -float(row["period"])))
    in_plane = name != "earth_moon_spatial"
    orbits = ldpo.find_orbits(
        kinetic_system(name, continuation=not in_plane), sorted(KINETIC_SYSTEMS[name]["energies"])
    )
    assert list(orbits.kind.values) == [row["kind"] for row in rows] and (orbits.status == "ok").all()
    for key in ("period", "action", "saddle_energy"):
        np.testing.assert_allclose(orbits[key], [float(row[key]) for row in rows], rtol=1e-9)
    np.testing.assert_allclose(orbits.log_multiplier, [float(row["log_multiplier"]) for row in rows], atol=1e-6)
    assert not in_plane or ((orbits.found_by == "descriptor").all() and (orbits.ld_error <= 1e-6).all())


@pytest.mark.long
def test_lyapunov_orbits_up_to_a_close_pass_by_the_moon():
    rows = [row for row in read_csv(REFERENCE / "jpl_earth_moon.csv") if row["family"] == "L1_lyapunov"]
    orbits = ldpo.find_orbits(kinetic_system("earth_moon"), [-float(row["jacobi"]) / 2 for row in rows])
    np.testing.assert_allclose(orbits.period, [float(row["period"]) for row in rows], rtol=1e-9)
    np.testing.assert_allclose(np.cosh(orbits.log_multiplier), [float(row["stability"]) for row in rows], rtol=1e-6)
    assert np.isnan(orbits.turning_point).all()
    (x, y), (vx, vy) = orbits.position[0].values.T, orbits.velocity[0].values.T
    np.testing.assert_allclose(orbits.momentum[0], np.column_stack([vx - y, vy + x]), atol=1e-13)


def test_the_descriptor_finds_the_loops_that_bend_round_the_moon():
    """At a short τ their sections are lowest at the window's edge, and a simplex stalls in their valleys."""
    orbits = ldpo.find_orbits(kinetic_system("earth_moon", continuation=False), np.linspace(-1.55, -1.52, 24))
    assert (orbits.status == "ok").all() and (orbits.ld_error <= 1e-6).all()


@pytest.mark.long
def test_the_descriptor_finds_the_weakly_unstable_loops_of_l3():
    """There a simplex may stall on the stable manifold, which only the backward trajectory shows."""
    gravity = "-0.98785/sqrt((x + 0.01215)^2 + y^2) - 0.01215/sqrt((x - 0.98785)^2 + y^2)"
    keys = {"kinetic": "(p_x^2 + p_y^2)/2 + y*p_x - x*p_y", "relative_energies": True, "continuation": False}
    system = ldpo.System(gravity, coordinates=["x", "y"], saddle=[-1, 0], **keys)
    orbits = ldpo.find_orbits(system, 0.2 * np.linspace(0.03, 1, 30) ** 2)
    assert (orbits.status == "ok").all() and (orbits.ld_error <= 1e-6).all()


OTHERS = {
    "crossed_fields": ("((p_x + 0.3*y)^2 + (p_y - 0.3*x)^2)/2", "-1/sqrt(x^2 + y^2) - 0.6*x", [1.3, 0], [0.01, 0.2]),
    "uneven_field": ("((p_x - y*(0.5 + 0.3*x))^2 + p_y^2)/2", WELLS, [0, 0], [0.05, 1]),
    "rotating_bar": ("(p_x^2 + p_y^2)/2 + y*p_x - x*p_y", "log(0.03 + x^2 + y^2/0.6)/2", [1, 0], [0.005, 0.05]),
    "bond_lengths": (
        "p_x^2 + p_y^2 - p_x*p_y",
        "(1 - exp(1 - x))^2*tanh(y)^2 + (1 - exp(1 - y))^2*tanh(x)^2 + 2*exp(-(x - y)^2)",
        [1, 1],
        [0.02, 0.1, -0.02],
    ),
    "varying_mass": ("p_x^2/(2 + x^2 + y) + 0.2*x*p_x*p_y + p_y^2*(1 + x^2)/2", WELLS, [0, 0], [0.5, -0.3]),
    "on_a_sphere": (
        "(p_x^2 + p_y^2/sin(x)^2)/2",
        "cos(x)^2 + 0.4*sin(x)^2*cos(y) + 0.1*cos(x)",
        [1.6, 0.1],
        [0.2, -0.2],
    ),
    "field_and_masses": ("(p_x - 0.4*y)^2/(2 + y^2) + (p_y + 0.2*x^2)^2/3", WELLS, [0, 0], [0.3]),
}


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.long
def test_other_hamiltonians_against_an_independent_solver(name):
    kinetic, potential, saddle, energies = OTHERS[name]
    orbits = ldpo.find_orbits(plane(potential, saddle, kinetic=kinetic, relative_energies=True), energies)
    assert (orbits.found_by == "descriptor").all() and (orbits.ld_error <= 1e-6).all()
    for row, energy in enumerate(energies):
        orbit = orbits.isel(orbit=row)
        period, action, growth = Hamiltonian(kinetic, potential, ["x", "y"], sign=int(np.sign(energy))).solve(orbit)
        assert [orbit.period, orbit.action] == pytest.approx([period, action], rel=1e-9)
        assert orbit.log_multiplier == pytest.approx(growth, abs=1e-6)


def invariants(system, minimum):
    orbits, rates = ldpo.find_orbits(system, [0.5, 1.3, 3]), ldpo.find_rates(system, 0.02, hbar=0.1, minimum=minimum)
    surface = ldpo.find_dividing_surfaces(system, 1.3, samples=200).isel(orbit=0)
    assert abs(surface.sampled_flux - surface.flux) < 4 * surface.sampled_flux_error and surface.recrossing == 0
    values = [orbits.period, orbits.action, orbits.log_multiplier, rates.instanton_rate, rates.tst_rate]
    return np.concatenate([*values, rates.bounce_action])


@pytest.mark.long
def test_coordinates_and_gauge_change_nothing():
    truth, random = invariants(plane(WELLS), [1, 0.4]), np.random.default_rng(5)
    for centre in random.uniform(2.5, 6, 2):
        polar = ldpo.System(
            WELLS, kinetic="(p_r^2 + p_t^2/r^2)/2", coordinates=["r", "t"], parameters={"c": centre},
            definitions={"x": "r*sin(t)", "y": "r*cos(t) - c"}, saddle=[centre, 0],
        )  # fmt: skip
        well = [np.hypot(1, centre + 0.4), np.arctan2(1, centre + 0.4)]
        np.testing.assert_allclose(invariants(polar, well), truth, rtol=1e-7)
    for shear, unit in zip(random.uniform(-1.2, 1.2, 2), 10 ** random.uniform(-6, 6, 2), strict=True):
        skewed = ldpo.System(
            WELLS, kinetic="(p_a^2 + (p_b/u - s*p_a)^2)/2", coordinates=["a", "b"], parameters={"s": shear, "u": unit},
            definitions={"x": "a + s*u*b", "y": "u*b"}, saddle=[0, 0],
        )  # fmt: skip
        np.testing.assert_allclose(invariants(skewed, [1 - 0.4 * shear, 0.4 / unit]), truth, rtol=1e-7)
    gauged = plane(WELLS, kinetic="((p_x - y - cos(x))^2 + (p_y - x)^2)/2")
    np.testing.assert_allclose(invariants(gauged, [1, 0.4]), truth, rtol=1e-7)


@pytest.mark.long
def test_a_magnetic_field_in_any_gauge():
    def orbits(share):
        kinetic = "((p_x + g*B*y)^2 + (p_y - (1 - g)*B*x)^2)/2"
        return ldpo.find_orbits(plane(WELLS, kinetic=kinetic, parameters={"B": 0.8, "g": share}), [1.2, 2.5])

    landau = orbits(0)
    for share in np.random.default_rng(6).uniform(-1, 2, 2):
        for name in ("period", "action", "log_multiplier"):
            np.testing.assert_allclose(orbits(share)[name], landau[name], rtol=1e-9)


@pytest.mark.parametrize(("field", "steep"), [(1, 0), (300, 0), (1, 1e3)])
@pytest.mark.long
def test_a_loop_far_from_the_gauge_s_origin_is_as_exact_as_it_says(field, steep):
    """H is quadratic, so the period is that of the normal mode, and the action is E·T."""
    kinetic = "((p_x + B*y/2 + g*(y - 100))^2 + (p_y - B*x/2 + g*(x - 100))^2)/2"
    system = plane("2*(y - 100)^2 - (x - 100)^2/2", [100, 100], kinetic=kinetic, parameters={"B": field, "g": steep})
    energies, period = np.array([1e-4, 1e-2, 1]), 2 * np.pi / np.sqrt(np.roots([1, -3 - field**2, -4]).max())
    orbits = ldpo.find_orbits(system, energies)
    assert (np.abs(orbits.action / (energies * period) - 1) <= 3 * orbits.accuracy).all()


@pytest.mark.long
@pytest.mark.gives("no_instanton")
def test_a_swept_field_has_instantons_only_where_it_vanishes():
    system = plane(WELLS, kinetic="((p_x + B*y)^2 + p_y^2)/2", parameters={"B": [0, 0.5]})
    orbits, rates = ldpo.find_orbits(system, 0.5), ldpo.find_rates(system, 0.025, hbar=0.1)
    assert list(orbits.status.values) == list(rates.status.values) == ["ok", "no_instanton"]
    assert "no real instanton" in orbits.reason[1].item() and np.isfinite(rates.log_tst_kq).all()
    with pytest.raises(ldpo.InputError, match="^cycles: .*turning points"):
        plane(WELLS, kinetic="((p_x + y)^2 + p_y^2)/2", cycles={"energy": 1.5}).model.check_settings()


@pytest.mark.long
def test_a_field_far_from_the_saddle_still_counts():
    kinetic = "((p_x + 0.5*exp(-200*(y - 1.1)^2))^2 + p_y^2)/2"
    orbit = ldpo.find_orbits(plane(WELLS, kinetic=kinetic), 3).isel(orbit=0)
    period, action, _ = Hamiltonian(kinetic, WELLS, ["x", "y"]).solve(orbit)
    assert [orbit.period, orbit.action] == pytest.approx([period, action], rel=1e-9)


@pytest.mark.long
def test_a_field_in_the_well_alone_enters_its_partition_function():
    field, hbar, temperature = 3.0, 0.5, 0.1
    kinetic = f"(p_x^2 + (p_y + {field}*(x - 1)*exp(-1e7*((x - 1)^2 + y^2)))^2)/2"
    rates = ldpo.find_rates(plane("(x^2 - 1)^2 + 2*y^2", kinetic=kinetic), temperature, hbar=hbar, minimum=[1, 0])
    frequencies = np.sqrt(np.roots([1, -(8 + 4 + field**2), 8 * 4]))
    assert rates.tst_rate / rates.tst_kq == pytest.approx(np.prod(2 * np.sinh(hbar * frequencies / (2 * temperature))))


@pytest.mark.parametrize("gauge", ["exp(3*x*y)", "x^7*y^5/3", "1e4*sin(3*x + y)*y", "atan(y/(x - 3))"])
def test_a_steep_gauge_is_no_field(gauge):
    x, y = (sympy.sympify(gauge).diff(name) for name in "xy")
    system = plane(WELLS, kinetic=f"((p_x - ({x}))^2 + (p_y - ({y}))^2/3)/2")
    assert system.model.saddle(()).dynamics.reversible


@pytest.mark.parametrize(("mass", "length", "energy"), [(1, 1, 1), (1e-26, 1e-10, 1e-20), (1e24, 1e8, 1e30)])
def test_field_and_gauge_are_told_apart_in_polar_coordinates_and_any_units(mass, length, energy):
    system = ldpo.System(
        "U*((x^2 - 1)^2 + 2*y^2)", kinetic="((p_R - S*t/L)^2 + (p_t - S*r - S*B*r^2/2)^2/R^2)/(2*m)",
        coordinates=["R", "t"], definitions={"r": "R/L", "x": "r*sin(t)", "y": "r*cos(t) - 3"}, saddle=[3 * length, 0],
        parameters={"m": mass, "L": length, "U": energy, "S": np.sqrt(mass * energy) * length, "B": [0, 1]},
    )  # fmt: skip
    gauged, magnetic = (system.model.saddle((field,)) for field in (0.0, 1.0))
    assert gauged.dynamics.reversible and not magnetic.dynamics.reversible
    squares = magnetic.modes.frequencies**2 * length**2 * mass / energy
    np.testing.assert_allclose(squares, np.abs(np.sort(np.roots([1, -1, -16]))), rtol=1e-12)


@pytest.mark.long
def test_cycles_in_other_coordinates():
    keys = {"coordinates": ["a", "y"], "definitions": {"x": "a + y/2"}, "kinetic": "(p_a^2 + (p_y - p_a/2)^2)/2"}
    system = ldpo.System("(x^2 + y^2)/2 + x^2*y - y^3/3", saddle=[-0.5, 1], **keys)
    periods = ldpo.find_cycles(system, 0.2, max_period=12, points=20_000).period.values
    truth = [float(row["period"]) for row in read_csv(REFERENCE / "henon_heiles_cycles.csv")]
    assert all(np.isclose(periods, period, rtol=1e-9).any() for period in truth if period < 12)


def test_the_descriptor_through_a_close_pass_in_both_directions():
    mu, start = KINETIC_SYSTEMS["earth_moon"]["parameters"]["mu"], [0.95, 0.0, 0.45, 0.15]

    def field(_, s):
        offsets = np.array([[s[0] + mu, s[1]], [s[0] - 1 + mu, s[1]]])
        pull = -(1 - mu) * offsets[0] / np.hypot(*offsets[0]) ** 3 - mu * offsets[1] / np.hypot(*offsets[1]) ** 3
        return [s[2], s[3], pull[0] + s[0] + 2 * s[3], pull[1] + s[1] - 2 * s[2], np.hypot(s[2], s[3])]

    for direction, end in (("forward", 1), ("backward", -1)):
        path = solve_ivp(field, (0, end), [*start, 0], "DOP853", rtol=1e-13, atol=1e-15).y
        assert end < 0 or np.hypot(path[0] - 1 + mu, path[1]).min() < 1e-3
        ours = ldpo.descriptor(kinetic_system("earth_moon"), start[:2], start[2:], 1, 0.1, direction, tolerance=1e-12)
        assert ours == pytest.approx(abs(path[4, -1]), rel=1e-8)


def test_a_trajectory_does_not_depend_on_those_that_share_the_lanes():
    """Some start outside the bounds or on the Moon, some escape, and some pass close by."""
    random, system = np.random.default_rng(5), kinetic_system("earth_moon", bounds={"x": [0.75, 1.1]})
    q, v = random.uniform([0.7, -0.05], [1, 0.05], (150, 2)), random.normal(0, 0.2, (150, 2))
    q[7] = 1 - KINETIC_SYSTEMS["earth_moon"]["parameters"]["mu"], 0
    together, order = ldpo.descriptor(system, q, v, 2, 2), random.permutation(150)
    np.testing.assert_array_equal(ldpo.descriptor(system, q[order], v[order], 2, 2), together[order])
    np.testing.assert_array_equal([ldpo.descriptor(system, q[i], v[i], 2, 2) for i in range(20)], together[:20])


@pytest.mark.long
def test_it_combines_with_every_kind_of_potential(tmp_path):
    x, y = np.mgrid[-1:1:21j, -1:1:21j].reshape(2, -1)
    np.savetxt(tmp_path / "scan.txt", np.column_stack([x, y, (x**2 - 1) ** 2 + 2 * y**2]))
    keys = {"kinetic": "p_x^2/2 + p_y^2/twice", "definitions": {"twice": "2*m"}, "parameters": {"m": 4}}
    for potential in (tmp_path / "scan.txt", lambda x, y: (x**2 - 1) ** 2 + 2 * y**2):
        system = ldpo.System(potential, saddle=[0, 0], **keys)
        assert ldpo.find_orbits(system, 1.5).period == pytest.approx(2 * np.pi, rel=1e-9)
    heavy = ldpo.System("gaussian_barrier", kinetic="(p_x^2 + p_y^2)/(2*m)", parameters={"m": 4})
    assert ldpo.find_orbits(heavy, 3.1).period == pytest.approx(2 * 2.35654010458, rel=1e-9)
    assert kinetic_system("earth_moon", parameters={"mu": 0}).energy([0.5, 0]) == pytest.approx(-2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kinetic": "p_x^2 + p_y^2", "masses": [1, 1]}, "kinetic, masses: give only one"),
        ({"kinetic": "p_x^2 - p_y^2"}, "not positive definite at"),
        ({"kinetic": "p_x^2 + p_y^2 + 3*p_x*p_y"}, "not positive definite at"),
        ({"kinetic": "p_x^2 + p_y"}, "no term in p_y"),
        ({"kinetic": "p_x^2 + p_y^4"}, "more than quadratic"),
        ({"kinetic": "sqrt(1 + p_x^2 + p_y^2)"}, "more than quadratic"),
        ({"kinetic": "px^2 + p_y^2"}, "kinetic: unknown symbol 'px'.*Did you mean 'p_x'"),
        ({"kinetic": "a^2 + b^2", "momenta": ["a"]}, "momenta: its length is 1"),
        ({"kinetic": "p_x^2 + p_y^2", "parameters": {"p_x": 1}}, "momenta: 'p_x' is named twice"),
    ],
)
def test_bad_kinetic_energies_are_refused(keys, message):
    with pytest.raises(ldpo.InputError, match=message):
        ldpo.find_orbits(plane(WELLS, **keys), 2)


def test_an_equilibrium_of_another_rank_is_refused_and_old_names_keep_their_meaning():
    with pytest.raises(ldpo.InputError, match="rank-2 saddle"):
        ldpo.find_orbits(kinetic_system("earth_moon", saddle=[0.4878, 0.866]), -1.4)
    orbits = ldpo.find_orbits(plane("(x^2 - 1)^2 + p_x*momentum*y^2", parameters={"p_x": 2, "momentum": [1]}), 2)
    assert orbits.period == pytest.approx(np.pi) and orbits.parameter_momentum == 1
