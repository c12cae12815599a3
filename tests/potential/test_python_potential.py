import inspect
import math
from math import exp

import numba
import numpy as np
import pytest
import scipy.special
from support import ROOT, SYSTEMS, assert_matches_reference

import ldpo

POINTS = np.random.default_rng(6).uniform(-1.5, 1.5, (20, 2))


def by_name(y, x, k=2.0):
    return exp(-x * x) + k * math.log(2 + y, 10) + abs(x) ** 3


def by_vector(q, k):
    return (
        q @ np.array([[1, 0.2], [0.2, -1]]) @ q
        + k * np.linalg.norm(q - 3)
        + np.sum(np.tanh(q))
        + scipy.special.erf(q[0])
    )


def with_mapping(q, params):
    return params["k"] * np.cos(q).prod() + np.maximum(q[0], 0) ** 3


def with_branches(x, y, k):
    total = math.sqrt(x) ** 5 if x > 0 else 0.0
    for n in range(k):
        total += np.where(y < 0, y, -y) ** 4 / (n + 1)
    return total


@pytest.mark.parametrize(
    ("function", "call"),
    [
        (by_name, lambda q: by_name(q[1], q[0], 3)),
        (by_vector, lambda q: by_vector(q, 3)),
        (with_mapping, lambda q: with_mapping(q, {"k": 3})),
        (with_branches, lambda q: with_branches(*q, 3)),
    ],
)
def test_the_kernel_computes_what_the_function_does(function, call):
    system = ldpo.System(function, coordinates=["x", "y"], parameters={"k": 3})
    np.testing.assert_allclose(system.energy(POINTS), [call(q) for q in POINTS], rtol=1e-13, atol=1e-15)
    assert math.exp is exp and exp.__module__ == "math"


def test_a_file_gives_the_reference_orbits():
    system = ldpo.System(f"{ROOT}/examples/python_function/my_pes.py:energy", saddle=[-0.8, 0.6])
    assert system.coordinates == ["x", "y"]
    assert_matches_reference(ldpo.find_orbits(system, sorted(SYSTEMS["muller_brown"]["energies"])), "muller_brown")


def test_files_may_have_helpers_of_the_same_name(tmp_path):
    for factor in (2, 3):
        folder = tmp_path / str(factor)
        folder.mkdir()
        (folder / "constants.py").write_text(f"K = {factor}")
        (folder / "pes.py").write_text("from constants import K\ndef v(x): return K * x")
        assert ldpo.System(f"{folder}/pes.py:v").energy([1.0]) == factor


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def energi(x, y): return x * y", "Did you mean 'energi'"),
        ("def energy(x, y) return x", "SyntaxError"),
        ("def energy(x, y):\n    return float(x) * y", r"pes.py, line 2.*as a table.*needs bounds"),
        ("def energy(x, y): return [x, y]", "one number"),
        ("def energy(x, y, k): return k * x * y", "missing 1 required"),
        ("def energy(x, y):\n    while not x < 1: x = x / 2\n    return x * y", "loops until"),
    ],
)
def test_what_cannot_be_followed_is_explained(tmp_path, source, message):
    (tmp_path / "pes.py").write_text(source)
    with pytest.raises(ldpo.InputError, match=message):
        ldpo.System(f"{tmp_path}/pes.py:energy", saddle=[0, 0])


def test_a_function_that_behaves_differently_when_followed_is_refused():
    def guarded(x, y):
        try:
            return y**2 - float(x) ** 2
        except TypeError:
            return y**2 - 2 * x**2

    with pytest.raises(ldpo.InputError, match="try/except"):
        ldpo.find_orbits(ldpo.System(guarded, saddle=[0, 0]), 1)


@numba.njit
def compiled_spring(y):
    return math.exp(y) * y * y


@numba.njit
def nested(x, y):
    return compiled_spring(y) - x * x


class Surface:
    def __init__(self):
        self.k = 2

    def __call__(self, q):
        return self.k * compiled_spring(q[1]) - q[0] ** 2


def guarded_in_one_line(x, y):
    if y < -2: raise RuntimeError("outside")  # noqa: E701  # fmt: skip
    assert x < 5
    return math.log(2 + y) * x


def with_logic(x, y):
    return np.where(((x > 0) & (y > 0)) | ~(x > -1), x**3, x * y) + np.logical_xor(x > 1, y > 1) * y


def with_polynomials(q):
    x, y = q[..., 0] / 2, q[..., 1]
    s = scipy.special
    classic = s.eval_legendre(5, x) + s.eval_chebyt(4, y) + s.eval_chebyu(3, x) + s.eval_hermite(4, y) + s.lpmv(3, 5, x)
    general = s.eval_genlaguerre(3, 0.5, y) + s.eval_jacobi(4, 0.3, 1.2, x) + s.eval_gegenbauer(3, 1.5, x)
    return classic + general + s.eval_laguerre(0, y) + s.eval_hermitenorm(3, y) + s.legendre(3)(x)


@pytest.mark.parametrize("function", [nested, Surface(), guarded_in_one_line, with_logic, with_polynomials])
def test_more_that_can_be_followed(function):
    system = ldpo.System(function, coordinates=["x", "y"])
    direct = [
        function(q) if function is with_polynomials or isinstance(function, Surface) else function(*q) for q in POINTS
    ]
    np.testing.assert_allclose(system.energy(POINTS), direct, rtol=1e-12, atol=1e-13)
    assert not inspect.isfunction(compiled_spring) and isinstance(scipy.special.eval_legendre, np.ufunc)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, y, params: params[0] * x - params[1] * y,
        lambda q, p: (p[0] * q[0] - p[1] * q[1], [p[0], -p[1]]),
        lambda x, y, *rest: rest[0] * x - rest[1] * y,
        lambda x, y, b, a, /: b * x - a * y,
    ],
)
def test_parameters_by_position_come_in_the_config_s_order(function):
    assert ldpo.System(function, coordinates=["x", "y"], parameters={"b": 2, "a": 5}).energy([1.0, 1.0]) == -3
