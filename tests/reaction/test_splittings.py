"""Tunnelling splittings, against the references, closed forms and exact levels."""

import calculators
import numpy as np
import pytest
import scipy.sparse
import yaml
from scipy.linalg import block_diag
from scipy.sparse.linalg import eigsh
from scipy.special import mathieu_a, mathieu_b
from support import REFERENCE, long, plane, read_csv

import ldpo

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SYSTEMS = yaml.safe_load((REFERENCE / "splitting_systems.yaml").read_text())["systems"]
TRUTH = {row["system"]: row for row in read_csv(REFERENCE / "splittings.csv")}
MOLECULES = REFERENCE / "molecules"


def split(system, hbar=None):
    return ldpo.find_splittings(system, hbar, progress=False).squeeze()


def line(potential, **keys):
    return ldpo.System(potential, coordinates=["x"], saddle=0, **keys)


def exact(potential, hbar, *axes):
    """The distance between the two lowest levels, on a sinc grid."""
    hamiltonian = scipy.sparse.diags(potential(*np.meshgrid(*axes, indexing="ij")).ravel())
    for k, axis in enumerate(axes):
        steps = np.subtract.outer(*[np.arange(len(axis))] * 2)
        kinetic = np.where(steps, 2 * (-1.0) ** steps / np.maximum(steps**2, 1), np.pi**2 / 3)
        factors = [kinetic if i == k else scipy.sparse.eye(len(other)) for i, other in enumerate(axes)]
        hamiltonian += hbar**2 / (2 * (axis[1] - axis[0]) ** 2) * scipy.sparse.kron(*[*factors, np.eye(1)][:2])
    return float(np.diff(np.sort(eigsh(hamiltonian.tocsc(), 2, which="SA", tol=1e-13, ncv=60)[0]))[0])


def is_vouched_for(row, truth):
    return row.status == "ok" and abs(np.log(truth / row.splitting)) < 2 * row.theory_error + 0.05


@pytest.mark.parametrize("name", ["bent", *long(*sorted(SYSTEMS.keys() - {"bent"}))])
def test_the_references(name):
    row, truth = split(ldpo.System(**SYSTEMS[name])), TRUTH[name]
    assert row.splitting == pytest.approx(float(truth["instanton_splitting"]), rel=1e-4)
    assert row.kink_action == pytest.approx(float(truth["kink_action"]), rel=1e-4)
    assert is_vouched_for(row, float(truth["exact_splitting"]))
    assert row.splitting * np.exp(row.next_order) == pytest.approx(float(truth["exact_splitting"]), rel=0.02)


@pytest.mark.parametrize("hbar", [0.2, 0.002])
def test_the_quartic_well_has_its_closed_form_and_its_next_order(hbar):
    row, action = split(line("(x^2 - 1)^2"), hbar), 4 * np.sqrt(2) / 3
    closed = np.log(2 * hbar * np.sqrt(8 * 6 * action / (np.pi * hbar))) - action / hbar
    assert abs(row.log_splitting - closed) < row.accuracy < 1e-4
    assert row.next_order == pytest.approx(-71 / 96 * 4 / 3 * hbar / action, abs=0.005)


def test_a_cosine_has_mathieu_s_band():
    q = 12  # -d²/dx² + 2q·cos(2x), whose lowest band is 2Δ wide
    row = split(line(f"{2 * q}*cos(2*x)", masses=[0.5], periodic={"x": "pi"}))
    assert 2 * row.splitting * np.exp(row.next_order) == pytest.approx(mathieu_b(1, q) - mathieu_a(0, q), rel=0.02)
    assert "methyl rotor" in row.note.item()


@pytest.mark.gives("unequal_wells")
def test_unequal_wells():
    rows = split(line("(x^2 - 1)^2 + tilt*x", parameters={"tilt": [0, 1e-5, 3e-3, 0.2]}), 0.15)
    assert list(rows.status.values) == ["ok", "ok", "ok", "unequal_wells"] and "'rates'" in rows.reason[3].item()
    for i in range(3):
        row = rows.isel(kink=i)
        truth = exact(lambda x, tilt=float(row.tilt): (x**2 - 1) ** 2 + tilt * x, 0.15, np.linspace(-2, 2, 90))
        assert row.splitting * np.exp(row.next_order) == pytest.approx(truth, rel=0.02)
        assert ("offset" in row.note.item()) == bool(i)
    assert split(line("x^3/3 - x^2/2"), 0.01).status == "unequal_wells"


def test_wells_that_differ_only_in_their_anharmonicity_are_not_taken_for_equal():
    row = split(line("(x^2 - 1)^2 + 0.05*x*(x^2 - 1)^4"), 0.08)
    truth = exact(lambda x: (x**2 - 1) ** 2 + 0.05 * x * (x**2 - 1) ** 4, 0.08, np.linspace(-1.7, 1.7, 120))
    assert row.status == "beyond_theory" and truth > 100 * row.unverified_splitting


@pytest.mark.long
def test_a_kink_that_leaves_the_saddle_s_family_is_summed_with_its_mirror_image():
    hbar, dt, count = 0.01, 0.012, 700
    row = split(plane("(x^2 - 1)^2 + (0.2 - 12*x^2*(1 - x^2)^2 + 2*x^4)*y^2 + 3*y^4"), hbar)

    def expand(path):
        """The gradient and the Hessian of the action of a chain that is tied to the wells."""
        x, y = path.T
        k = np.polynomial.Polynomial([0.2, 0, -12, 0, 26, 0, -12])
        slope = np.column_stack([4 * x * (x**2 - 1) + k.deriv()(x) * y**2, 2 * k(x) * y + 12 * y**3])
        mixed = 2 * k.deriv()(x) * y
        blocks = np.array([[12 * x**2 - 4 + k.deriv(2)(x) * y**2, mixed], [mixed, 2 * k(x) + 36 * y**2]]).T
        springs = np.kron(2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1), np.eye(2)) / dt**2
        whole = np.vstack([[-1, 0], path, [1, 0]])
        action = (np.diff(whole, axis=0) ** 2).sum() / (2 * dt) + dt * ((x**2 - 1) ** 2 + k(x) * y**2 + 3 * y**4).sum()
        return action, (slope - np.diff(whole, 2, axis=0) / dt**2).ravel(), springs + block_diag(*blocks)

    times = dt * (np.arange(count) - (count - 1) / 2)
    path = np.column_stack([np.tanh(1.3 * times), 0.4 / np.cosh(times)])
    for _ in range(25):
        action, gradient, hessian = expand(path)
        path = path - np.linalg.solve(hessian + 0.05 * np.eye(2 * count), gradient).reshape(-1, 2)
    in_the_well = np.linalg.slogdet(expand(np.tile([1.0, 0], (count, 1)))[2])[1]
    log_phi = (np.log(np.linalg.eigvalsh(hessian)[1:]).sum() - in_the_well) / 2
    one_kink = np.log(2 * hbar * np.sqrt(action / (2 * np.pi * hbar))) - action / hbar - log_phi
    assert row.paths == 2 and np.ptp(path[:, 1]) > 0.1
    assert np.log(np.fmax(row.splitting, row.unverified_splitting)) == pytest.approx(one_kink + np.log(2), abs=0.02)


@pytest.mark.long
def test_other_coordinates_and_a_table_give_the_same():
    truth = float(TRUTH["bent"]["instanton_splitting"])
    sheared = plane("(x^2 - 1)^2 + 2*y^2", kinetic="(p_x - 0.8*x*p_y)^2/2 + p_y^2/2")
    assert split(sheared, 0.15).splitting == pytest.approx(truth, rel=1e-4)
    x, y = np.linspace(-1.6, 1.7, 34), np.linspace(-0.8, 1.4, 21)
    table = {"x": x, "y": y, "V": (x[:, None] ** 2 - 1) ** 2 + 2 * (y - 0.4 * x[:, None] ** 2) ** 2}
    table["V"] += 1e-6 * np.random.default_rng(0).normal(size=table["V"].shape)
    row = split(ldpo.System(table, saddle=[0, 0]), 0.15)
    assert abs(np.log(row.splitting / truth)) < 3 * row.accuracy < 0.1 and "taken to be exactly so" in row.note.item()


def test_ammonia_in_few_calls():
    isotopes = {"H": {}, "D": {1: "D", 2: "D", 3: "D"}}
    system = ldpo.System(calculator=calculators.xtb, saddle=MOLECULES / "ammonia_saddle.xyz", isotopes=isotopes)
    rows = split(system)
    for i, truth in enumerate(read_csv(MOLECULES / "splittings.csv")):
        assert abs(np.log(rows.splitting_per_cm[i] / float(truth["splitting_per_cm"]))) < 2 * rows.accuracy[i] < 0.1
        assert rows.kink_action[i] / rows.hbar[i] == pytest.approx(float(truth["kink_action_over_hbar"]), abs=0.01)
    assert len(system.source.known) <= 600 and len(ldpo.plot(system, rows).axes[0].lines) == 2


@pytest.mark.long
def test_malonaldehyde_is_stable_when_all_is_refined_and_an_isotope_can_break_its_symmetry(monkeypatch):
    from ldpo._molecule import kink, refiner, splittings

    given = {"calculator": calculators.xtb, "saddle": MOLECULES / "malonaldehyde_saddle.xyz"}
    oxygen = ldpo.System(**given).coordinates[::3].index
    heavy = next(oxygen(name) for name in ldpo.System(**given).coordinates[::3] if name.startswith("O"))
    rows = split(ldpo.System(**given, isotopes={"plain": {}, "heavy": {heavy: "18O"}}))
    assert rows.offset[0] == 0 < rows.offset[1] and "offset" in rows.note[1].item()
    monkeypatch.setattr(splittings, "FOR_THE_KINK", refiner.Goals(5e-4, 2e-3, 8e-3, rounds=14))
    monkeypatch.setattr(kink, "_SHORT_OF_THE_WELL", 0.002)
    assert abs(split(ldpo.System(**given)).log_splitting - rows.log_splitting[0]) < rows.accuracy[0] < 0.05


@pytest.mark.long
def test_a_formula_s_splitting_comes_again_from_its_calculator():
    systems = calculators.both_ways("0.3*(x^2 - 1)^2 + 0.5*(y - 0.5*x^2)^2 + (1 + x^2)*z^2", [0, 0, 0])
    truth, found = map(split, systems)
    assert abs(found.log_splitting - truth.log_splitting) < 2 * found.accuracy < 0.1


def test_the_figure_shows_the_kink_between_its_wells():
    system = ldpo.System(**SYSTEMS["bent"])
    path = ldpo.plot(system, ldpo.find_splittings(system, progress=False)).axes[0].lines[-1].get_xydata()
    np.testing.assert_allclose(np.abs(path[[0, -1]]), [[1, 0.4], [1, 0.4]], atol=1e-8)
