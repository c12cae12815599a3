"""The warning about modes that are far from harmonic."""

import warnings

import numpy as np
import pytest
from independent import exact_log_kq_in_a_plane
from scipy.special import i0e, kve
from support import plane

import ldpo
from ldpo._reaction import rates as stage

ECKART, HBAR = "1/cosh(x)^2", 0.15  # the crossover is 0.034
KT = np.array([0.02, 0.05, 0.15])


def warns(system, temperatures, **keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rates = ldpo.find_rates(system, temperatures, hbar=HBAR, **keys)
    assert (rates.uniform_status == "ok").all()
    return any("far from harmonic" in str(warning.message) for warning in caught)


def quartic(a):
    """The classical ratio of a·y² + y⁴."""
    z = a**2 / 8 / KT
    return np.sqrt(2 * z / np.pi) * kve(0.25, z)


def rotor(a):
    """And that of a·(1 - cos ny)."""
    return np.sqrt(2 * np.pi * a / KT) * i0e(a / KT)


@pytest.mark.parametrize(
    ("across", "truth"),
    [
        ("0.005*y^2 + y^4 + 2*z^2", quartic(0.005)),
        ("1e5 + 0.002*(1 - cos(3*y)) + 0.3*z^2 + z^4", rotor(0.002) * quartic(0.3)),
        ("0.15*y^2 + 20*(z - 0.4*y^2)^2", np.ones(3)),  # along a straight line it would seem steeply quartic
    ],
)
def test_the_classical_ratio_against_closed_forms(across, truth, monkeypatch):
    found, estimate = [], stage.log_anharmonicity
    monkeypatch.setattr(stage, "log_anharmonicity", lambda *given: found.append(estimate(*given)) or found[-1])
    system = ldpo.System(f"{ECKART} + {across}", coordinates=["x", "y", "z"], saddle=[0, 0, 0])
    assert warns(system, KT) == (truth.min() < 0.5)
    np.testing.assert_allclose(np.exp(found[0]), truth, rtol=0.06)


@pytest.mark.parametrize("stiffness", [0.005, 1])
def test_it_warns_where_the_exact_rate_is_another(stiffness):
    def potential(x, y):
        return 1 / np.cosh(x) ** 2 + (stiffness + np.tanh(x) ** 2) * y**2 + y**4

    exact = exact_log_kq_in_a_plane(potential, [(-5, 5), (-1.8, 1.8)], np.array([0.08]), HBAR, 2.2, 300, energies=80)
    with warnings.catch_warnings(action="ignore"):
        error = ldpo.find_rates(plane(potential), 0.08, hbar=HBAR).log_uniform_kq.item() - exact[0]
    assert warns(plane(potential), 0.08) == (abs(error) > np.log(2)) == (stiffness < 1)


@pytest.mark.parametrize(("stiffness", "cancels"), [("0.005", True), ("(0.005 + x^2)", False)])
def test_a_soft_mode_of_the_well_counts_unless_the_saddle_shares_it(stiffness, cancels):
    system = plane(f"6*(x^2/2 - x^3/3) + {stiffness}*y^2 + y^4", saddle=[1, 0])
    assert warns(system, 0.1, minimum=[0, 0]) != cancels


def test_the_edge_of_a_table_is_no_wall():
    x, y = np.linspace(-3, 3, 81), np.linspace(-0.1, 0.1, 9)
    assert not warns(plane({"x": x, "y": y, "V": 1 / np.cosh(x[:, None]) ** 2 + y**2}), 0.2)
