"""The invariant sphere: its flux against closed forms and the reference, and its samples against SciPy."""

import numpy as np
import pytest
import yaml
from independent import derivatives
from scipy import stats
from scipy.integrate import solve_ivp
from support import REFERENCE, blind, kinetic_system, plane, read_csv, snakemake, write_config

import ldpo

SPHERES = yaml.safe_load((REFERENCE / "sphere_systems.yaml").read_text())["systems"]
H3 = yaml.safe_load((REFERENCE / "h3_system.yaml").read_text())["systems"]["h3"]
DEPTHS, RANGES = np.array([4, 6, 5, 3, 8]), np.array([0.5, 0.6, 0.4, 0.7, 0.3])


def system_of(entry, **keys):
    return ldpo.System(**{key: value for key, value in entry.items() if key != "energies"} | keys)


def surface(system, energy, **keys):
    return ldpo.find_dividing_surfaces(system, energy, **keys).isel(orbit=0)


def space(potential, **keys):
    return ldpo.System(potential, **{"coordinates": list("xyz"), "saddle": [0, 0, 0], "relative_energies": True} | keys)


def separable(oscillators):
    """An Eckart barrier along u0, and Morse oscillators along the others."""
    terms = (f" + {DEPTHS[j]}*(1 - exp(-{RANGES[j]}*u{j + 1}))^2" for j in range(oscillators))
    return "1/cosh(u0)^2" + "".join(terms)


def morse_action(energy, j):
    return 2 * np.pi * np.sqrt(2 * DEPTHS[j]) / RANGES[j] * (1 - np.sqrt(1 - energy / DEPTHS[j]))


def separable_flux(oscillators, energy, cells=20_000):
    """The volume of the actions within that energy, one oscillator at a time."""
    energies = np.linspace(0, energy, cells + 1)
    volume = morse_action(energies, 0)
    for j in range(1, oscillators):
        volume = np.append(0, np.convolve((volume[1:] + volume[:-1]) / 2, np.diff(morse_action(energies, j)))[:cells])
    return volume[-1]


def assert_flux(row, truth, within):
    assert row.status == "ok", row.reason.item()
    assert abs(row.flux - truth) <= min(within * truth, 5 * row.flux_error) and row.flux_error < within * truth
    assert abs(row.sampled_flux - truth) < 4 * row.sampled_flux_error + 1e-6 * truth and row.recrossing == 0


@pytest.fixture(scope="module")
def barrier3():
    return surface(system_of(SPHERES["barrier3"]), 3, samples=300)


def test_the_flux_of_a_curved_barrier(barrier3):
    assert barrier3.flux == pytest.approx(4.741496675, rel=1e-5) and barrier3.flux_error < 1e-4 * barrier3.flux
    assert barrier3.harmonic_flux == pytest.approx(4.59414, rel=1e-5)
    assert barrier3.recrossing == 0 < barrier3.plane_recrossing and barrier3.plane_flux > 1.005 * barrier3.flux


def test_samples_react_and_the_sphere_stays_in_an_independent_integration(barrier3):
    expand = derivatives(SPHERES["barrier3"]["potential"], "xyz")

    def x_until(q, v, time):
        def field(_, flat):
            state = flat.reshape(-1, 6)
            return np.hstack([state[:, 3:], -expand(state[:, :3])[1]]).ravel()

        times = np.linspace(0, time, 100)
        return solve_ivp(field, (0, time), np.hstack([q, v]).ravel(), "DOP853", times, rtol=1e-11, atol=1e-12).y[::6]

    sample, sphere = (
        (barrier3[f"{name}_position"].values, barrier3[f"{name}_velocity"].values) for name in ("sample", "sphere")
    )
    for q, v in (sample, sphere):
        np.testing.assert_allclose(expand(q)[0] + (v**2).sum(axis=1) / 2, 3, rtol=1e-10)
    for sense in (1, -1):
        x = sense * x_until(*sample, sense * 8)
        assert (x[range(len(x)), np.argmax(np.abs(x) > 1, axis=1)] > 1).all()
        assert np.abs(x_until(*sphere, sense * 8)).max() < 0.7


@pytest.mark.parametrize("row", read_csv(REFERENCE / "sphere_flux.csv"), ids=lambda row: row["system"] + row["energy"])
@pytest.mark.long
def test_reference_fluxes(row):
    found, truth = surface(system_of(SPHERES[row["system"]]), float(row["energy"]), samples=200), float(row["flux"])
    assert abs(found.flux - truth) <= min(1e-4 * truth, 10 * found.flux_error) and found.recrossing == 0
    assert found.harmonic_flux == pytest.approx(float(row["harmonic_flux"]), rel=1e-5)


@pytest.mark.parametrize("dof", [4, 5, 6])
@pytest.mark.long
def test_more_modes_in_turned_axes(dof):
    turn = np.linalg.qr(np.random.default_rng(dof).normal(size=(dof, dof))).Q.tolist()
    axes = {f"u{i}": " + ".join(f"({share})*q{j}" for j, share in enumerate(row)) for i, row in enumerate(turn)}
    system = space(separable(dof - 1), definitions=axes, coordinates=[f"q{j}" for j in range(dof)], saddle=[0] * dof)
    assert_flux(surface(system, 0.8, samples=100), separable_flux(dof - 1, 0.8), 1e-3)


@pytest.mark.long
def test_in_curved_coordinates_the_flux_is_the_same_and_the_samples_are_uniform_in_the_actions():
    """With a gauge on top. The sphere is far from flat in these coordinates."""
    bend = {"u0": "x + 0.15*y^2 - 0.1*y*z", "u1": "y", "u2": "z"}
    along = "(p_x - y*cos(x))"
    kinetic = f"({along}^2 + (p_y - sin(x) - (0.3*y - 0.1*z)*{along})^2 + (p_z + 0.1*y*{along})^2)/2"
    row = surface(space(separable(2), definitions=bend, kinetic=kinetic), 0.8, samples=2000)
    assert_flux(row, separable_flux(2, 0.8), 1e-4)
    q, v = row.sample_position.values[:, 1:], row.sample_velocity.values[:, 1:]
    energies = v**2 / 2 + DEPTHS[:2] * (1 - np.exp(-RANGES[:2] * q)) ** 2
    levels = np.linspace(0, 0.8, 41)
    shares = np.interp(energies.sum(axis=1) ** 2, levels**2, [separable_flux(2, level, 500) for level in levels])
    assert stats.kstest(shares / row.flux.item(), "uniform").pvalue > 0.01
    # A Morse oscillator spends the share arccos(-√(E/D))/π of its time on the soft side.
    on_the_soft_side = np.arccos(-np.sqrt(energies / DEPTHS[:2])) / np.pi
    assert np.abs(((q > 0) - on_the_soft_side).mean(axis=0)).max() < 3 * 0.5 / np.sqrt(len(q))


@pytest.mark.long
def test_equal_frequencies():
    """An isotropic quartic oscillator: the volume within its energy is an integral over the radius."""
    radius = np.linspace(0, 1, 200_001)
    truth = np.trapezoid(2 * np.pi * (1.5 - radius**2 - radius**4 / 2) * 2 * np.pi * radius, radius)
    assert_flux(surface(space("-x^2 + (y^2 + z^2) + (y^2 + z^2)^2/2"), 1.5, samples=100), truth, 1e-4)


@pytest.mark.long
def test_a_tilted_magnetic_field_in_si_units():
    """H is quadratic, so the flux is the harmonic one, with the frequencies of the equations of motion."""
    field, stiffness, (mass, length, energy) = np.array([0.3, -0.5, 0.8]), np.diag([-1.0, 2, 3]), (1e-26, 1e-10, 1e-20)
    kinetic = "((p_x + S*(0.8*y + 0.5*z))^2 + (p_y + S*0.3*z)^2 + p_z^2)/(2*m)"
    values = {"m": mass, "S": np.sqrt(mass * energy) / length, "k": energy / length**2}
    motion = np.block([[np.zeros((3, 3)), np.eye(3)], [-stiffness, np.cross(np.eye(3), field)]])
    frequencies = np.sort(np.linalg.eigvals(motion).imag)[-2:] * np.sqrt(energy / mass) / length
    row = surface(space("k*(-x^2 + 2*y^2 + 3*z^2)/2", kinetic=kinetic, parameters=values), energy, samples=100)
    assert_flux(row, (2 * np.pi * energy) ** 2 / 2 / frequencies.prod(), 1e-6)


def in_space(row):
    parts = (row.sample_position.values, row.sample_velocity.values)
    return np.hstack([np.pad(part, ((0, 0), (0, 3 - part.shape[1]))) for part in parts])


def cr3bp(states, time):
    """Where spatial states (n, 6) of the Earth–Moon system are then, in x."""
    mu = 0.01215058560962404

    def field(_, flat):
        q, v = np.hsplit(flat.reshape(-1, 6), 2)
        offsets = (q + [mu, 0, 0], q - [1 - mu, 0, 0])
        pull = sum(
            -m * d / np.linalg.norm(d, axis=1, keepdims=True) ** 3 for m, d in zip((1 - mu, mu), offsets, strict=True)
        )
        return np.hstack([v, pull + q * [1, 1, 0] + 2 * v[:, [1, 0, 2]] * [1, -1, 0]]).ravel()

    def leaves(_, state):
        return abs(state[0] - 0.85) - 0.09

    leaves.terminal = True
    return np.array(
        [solve_ivp(field, (0, time), state, "DOP853", events=leaves, rtol=1e-9).y[0, -1] for state in states]
    )


@pytest.mark.parametrize("name", ["earth_moon", pytest.param("earth_moon_spatial", marks=pytest.mark.long)])
@pytest.mark.long
def test_samples_at_l1_pass_from_the_earth_to_the_moon(name):
    row = surface(kinetic_system(name), -1.585, samples=60)
    assert abs(row.sampled_flux - row.flux) < 4 * row.sampled_flux_error < 0.02 * row.flux
    assert row.recrossing == 0 and row.plane_recrossing > 0.05 and row.plane_flux > 1.1 * row.flux
    states = in_space(row)
    assert (cr3bp(states, 10) > 0.91).all() and (cr3bp(states, -10) < 0.77).all()


@pytest.mark.long
def test_a_large_loop_is_sampled_by_its_transits_and_says_so():
    with pytest.warns(UserWarning, match="middles of transits"):
        row = surface(kinetic_system("earth_moon"), -1.54830610745128, samples=60)
    assert abs(row.sampled_flux - row.flux) < 4 * row.sampled_flux_error < 0.02 * row.flux and row.recrossing == 0
    states = in_space(row)
    assert (cr3bp(states, 10) > 0.91).all() and (cr3bp(states, -10) < 0.77).all()


@pytest.mark.long
def test_a_loop_round_the_moon_keeps_its_flux_without_samples():
    with pytest.warns(UserWarning, match="there are none"):
        row = surface(kinetic_system("earth_moon", descriptor=False), -1.48, samples=10)
    assert row.status == "ok" and row.flux > 0 and np.isnan(row.sample_position).all() and np.isnan(row.recrossing)


@pytest.mark.gives("sphere_lost")
def test_with_noise_for_a_descriptor_there_is_no_sphere(monkeypatch):
    blind(monkeypatch)
    row = surface(system_of(SPHERES["barrier3"]), 2.5)
    assert row.status == "sphere_lost" and np.isnan([row.flux, row.sampled_flux, row.recrossing]).all()


@pytest.mark.parametrize("continuation", [True, False])
@pytest.mark.long
def test_beyond_the_loss_of_normal_hyperbolicity_there_is_no_flux(continuation):
    """H + H₂ with a third mode beside it. The collinear orbit turns stable at 0.7223.

    Only continuation finds that orbit. Without it, all that is known is that the sphere ends before.
    """
    keys = {"potential": H3["potential"] + " + 0.3*z^2", "coordinates": list("xyz"), "saddle": [0, 1.7, 0]}
    system = system_of(H3, **keys, masses=[*H3["masses"], 1], continuation=continuation)
    rows = ldpo.find_dividing_surfaces(system, [0.723, 0.8] if continuation else 0.8, samples=10)
    assert (rows.status == ("not_normally_hyperbolic" if continuation else "sphere_lost")).all()
    assert np.isnan(rows.flux).all() and (continuation or "followed to E = 0.6" in rows.reason.item())


@pytest.mark.long
@pytest.mark.gives("not_normally_hyperbolic")
def test_faster_parting_within_the_sphere_ends_it():
    """The barrier is as unstable as ever, but the transverse motion meets a steeper saddle of its own."""
    system = space("-0.02*x^2 + (y^2 + z^2)/2 + y^2*z - z^3/3 + 0.1*(y^2 + z^2)^2")
    low, high = ldpo.find_dividing_surfaces(system, [0.02, 0.4], samples=10).status.values
    assert (low, high) == ("ok", "not_normally_hyperbolic")


@pytest.mark.long
def test_an_oscillator_that_dissociates_opens_the_sphere():
    row = surface(space("1/cosh(x)^2 + (1 - exp(-y))^2 + z^2"), 1.02)
    assert row.status == "sphere_lost" and "followed to E = 0.9" in row.reason.item() and np.isnan(row.flux)


@pytest.mark.long
def test_a_table_s_error_enters_that_of_the_flux():
    axes = np.linspace(-1.5, 1.5, 13), np.linspace(-0.8, 1.2, 9), np.linspace(-0.6, 0.9, 9)
    grid = [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]
    values = derivatives(separable(2), ["u0", "u1", "u2"])(np.column_stack(grid))[0]
    system = space(dict(zip("xyzV", [*grid, values], strict=True)))
    inside = surface(system, 0.4, samples=10)
    assert 1e-7 < abs(inside.flux - separable_flux(2, 0.4)) < inside.flux_error < 0.01 * inside.flux


@pytest.mark.gives("out_of_bounds")
def test_a_sphere_beyond_the_bounds_has_no_flux():
    row = surface(system_of(SPHERES["barrier3"], bounds={"z": [-0.2, 0.2]}), 2.1)
    assert row.status == "out_of_bounds" and np.isnan(row.flux)


@pytest.mark.long
def test_a_workflow_with_surfaces_in_two_and_three_degrees_of_freedom(tmp_path):
    few = {"dividing_surface": {"samples": 20}, "branches": True}
    systems = {"space": SPHERES["barrier3"] | {"energies": [1.5, 2, 2.1]} | few}
    write_config(tmp_path, systems | {"plane": {"potential": "gaussian_barrier", "energies": 2.1} | few})
    snakemake(tmp_path, "results/dividing_surfaces.csv")
    rows = read_csv(tmp_path / "results/dividing_surfaces.csv")
    assert sorted(row["status"] for row in rows if row["system"] == "space") == ["at_saddle", "below_saddle", "ok"]
    fluxes = {row["system"]: float(row["flux"]) for row in rows if row["status"] == "ok"}
    assert fluxes["space"] == pytest.approx(0.04611892128, rel=1e-6) and fluxes["plane"] > 0


def test_it_needs_the_descriptor():
    with pytest.raises(ldpo.InputError, match="^dividing_surface: .*'descriptor: false'"):
        ldpo.find_dividing_surfaces(system_of(SPHERES["barrier3"], descriptor=False), 3)
    assert surface(plane("-x^2 + y^2", descriptor=False), 1, samples=10).recrossing == 0


@pytest.mark.long
def test_a_sphere_with_pockets_has_no_flux():
    """Near E = 0.525 four wells on the manifold join the region round the saddle. The true flux at 0.53 is 3.62729."""
    potential = "-20*x^2 + y^2/2 + 3*z^2 - 3*y^2*z^2 + 0.8*(y*z)^4"
    system = ldpo.System(potential, coordinates=list("xyz"), saddle=[0, 0, 0])
    rows = ldpo.find_dividing_surfaces(system, [0.45, 0.53], samples=10)
    assert list(rows.status.values) == ["ok", "sphere_lost"] and "pockets" in rows.reason.values[1]
    assert np.isnan(rows.flux[1])
