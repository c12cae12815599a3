"""The one-way flux through the dividing surface of an invariant sphere, from the sphere's points alone.

With m oscillating modes it is the symplectic volume ∫ ωᵐ/m! of any ball that the sphere bounds (MacKay, Phys. Lett. A
145, 425 (1990)). Here that ball is the cone from the saddle. As a graph over z it gives

    flux = ∫ {X - X(z), P - P(z)} · (Liouville's measure per dy) · dz,

which in canonical coordinates is ∫ (1 + {X, P}) dz. The bracket is Poisson's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Array, dot, norm
from .._model.frame import Frame
from .._model.saddle import Saddle
from .._search.centre_manifold import SurfacePoints
from .directions import on_the_sphere
from .hyperbolicity import Tangents
from .sphere import Sphere

_ALONG_THE_CONE = 8  # Gauss points, for a kinetic energy that varies
_NUDGE = 1e-5  # of the saddle's length scale, for central differences of the momentum
# Two oscillators: phases per mode of the product rules, and the relative change at which they have converged.
_PHASES, _CONVERGED = (8, 12, 16, 20, 26, 32), 1e-5
# More: independent Sobol sequences, the standard error aimed at, and the range of log₂(points) of each.
_SEQUENCES, _AIMED_ERROR, _TRUE_POINTS, _ESTIMATED_POINTS = 8, 1.2e-4, range(7, 12), range(11, 19)
_BATCH = 2**13
_POINT_ERROR = 1e-8  # what the search and its time step leave in the flux


@dataclass(frozen=True)
class Flux:
    value: float
    error: float


def harmonic_flux(saddle: Saddle, energies: Array) -> Array:
    """(2π(E - E‡))ᵐ/(m!·Πω), which the flux tends to at the saddle."""
    frequencies = saddle.modes.frequencies[1:]
    actions = 2 * math.pi * (energies - saddle.point.energy)[:, None] / frequencies
    return actions.prod(axis=1) / math.factorial(len(frequencies))


def ball_volume(oscillators: int) -> float:
    """Of the unit ball in z."""
    return math.pi**oscillators / math.factorial(oscillators)


def _poisson_bracket(frame: Frame, states: Array, f: Array, g: Array) -> Array:
    """{f, g} from gradients with respect to the state (q, v).

    With a = ∂f/∂p = M⁻¹·∂f/∂v and b likewise for g, it is ∂f/∂q·b - ∂g/∂q·a + b·(a·∇)p - a·(b·∇)p, at fixed v.
    """
    dynamics, dof = frame.dynamics, frame.dynamics.dof
    if dynamics.is_separable:
        return dot(f[:, :dof], g[:, dof:]) - dot(g[:, :dof], f[:, dof:])
    q, v = states[:, :dof], states[:, dof:]
    a, b = np.linalg.solve(dynamics.mass(q), np.stack([f[:, dof:], g[:, dof:]], axis=-1)).transpose(2, 0, 1)

    def momentum_slope(along: Array) -> Array:
        share = _NUDGE * frame.saddle.point.length / norm(along)[:, None]
        return (dynamics.momentum(q + share * along, v) - dynamics.momentum(q - share * along, v)) / (2 * share)

    return dot(f[:, :dof], b) - dot(g[:, :dof], a) + dot(b, momentum_slope(a)) - dot(a, momentum_slope(b))


def _densities(frame: Frame, points: SurfacePoints, planes: Tangents) -> tuple[Array, Array]:
    """What each direction adds to the flux, as a mean over directions; and what the slopes' error may change in that."""
    m, z = frame.oscillators, points.y[:, 2:]
    # The cone's points are t·y, with t = 1 on the sphere. There dt = dH/(z·∇H), both along the manifold.
    by_y = frame.dynamics.hamiltonian(frame.states(points.y))[1] @ frame.axes.T
    by_z = by_y[:, 2:] + np.einsum("pc,pcz->pz", by_y[:, :2], planes.slopes)
    above_the_tangent = points.y[:, :2] - np.einsum("pcz,pz->pc", planes.slopes, z)
    slopes = planes.slopes + above_the_tangent[..., None] * (by_z / dot(by_z, z)[:, None])[:, None]
    normals = np.concatenate([np.tile(np.eye(2), (len(z), 1, 1)), -slopes], axis=2) @ frame.inverse.T

    nodes, weights = np.polynomial.legendre.leggauss(m + _ALONG_THE_CONE * (not frame.dynamics.is_separable))
    mean = np.zeros(len(z))
    for t, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        states = frame.states(t * points.y)
        bracket = _poisson_bracket(frame, states, normals[:, 0], normals[:, 1])
        mean += weight * 2 * m * t ** (2 * m - 1) * bracket * frame.phase_volume(states)
    density = ball_volume(m) * points.radius ** (2 * m) * mean
    return density, np.abs(density) * planes.gap * np.linalg.norm(slopes, axis=(1, 2))


def _by_product_rule(sphere: Sphere) -> Flux:
    """Gauss's rule in the two modes' shares of the energy, and the trapezoid rule in their phases.

    The integrand is smooth and periodic, so the error falls exponentially, and is less than the last change.
    """
    values: list[float] = []
    for phases in _PHASES:
        nodes, weights = np.polynomial.legendre.leggauss(phases // 2)
        turns = (np.arange(phases) + math.sqrt(phases) / math.pi) / phases  # no two rules alias alike
        cube = np.stack(np.meshgrid((nodes + 1) / 2, turns, turns, indexing="ij"), axis=-1).reshape(-1, 3)
        parts = _densities(sphere.frame, *sphere.points(on_the_sphere(cube)))
        value, from_slopes = (float(weights / 2 @ part.reshape(len(nodes), -1).mean(axis=1)) for part in parts)
        values.append(value)
        if len(values) > 1 and abs(value - values[-2]) < _CONVERGED * value:
            break
    return Flux(value, abs(value - values[-2]) + from_slopes)


def _sobol_mean(integrand: Callable[[Array], Array], dimension: int, levels: range, scale: float | None) -> Flux:
    """Over the sphere, by scrambled Sobol sequences that are doubled until they agree (Owen, Ann. Stat. 25, 1541 (1997)).

    The standard error aimed at is relative to `scale`, or else to the mean.
    """
    from scipy.stats import qmc  # slow to import

    sequences = [qmc.Sobol(dimension, seed=np.random.default_rng([levels[0], k])) for k in range(_SEQUENCES)]
    sums, taken = np.zeros(_SEQUENCES), 0
    for level in levels:
        while taken < 2**level:
            more = min(2**level - taken, _BATCH // _SEQUENCES)
            cube = np.concatenate([sequence.random(more) for sequence in sequences])
            sums, taken = sums + integrand(on_the_sphere(cube)).reshape(_SEQUENCES, more).sum(axis=1), taken + more
        mean, error = float(sums.mean() / taken), float(sums.std(ddof=1) / taken / math.sqrt(_SEQUENCES))
        if not error > _AIMED_ERROR * (scale or mean):
            break
    return Flux(mean, error)


def _by_quasi_monte_carlo(sphere: Sphere) -> Flux:
    """Most of the integrand's variation is that of the estimated radius, which is cheap. The true points add the rest."""
    frame, m, from_slopes = sphere.frame, sphere.frame.oscillators, []
    unit_flux = harmonic_flux(frame.saddle, np.array([frame.saddle.point.energy + 1.0]))[0] / 2**m

    def estimated(directions: Array) -> Array:
        return unit_flux * sphere.estimated(directions).radius ** (2 * m)

    def remainder(directions: Array) -> Array:
        density, error = _densities(frame, *sphere.points(directions))
        from_slopes.append(error.mean())
        return density - estimated(directions)

    mean_of = partial(_sobol_mean, dimension=2 * m - 1)
    bulk = mean_of(estimated, levels=_ESTIMATED_POINTS, scale=None)
    rest = mean_of(remainder, levels=_TRUE_POINTS, scale=bulk.value)
    return Flux(bulk.value + rest.value, math.hypot(bulk.error, rest.error) + float(np.mean(from_slopes)))


def flux_through(sphere: Sphere) -> Flux:
    """In three or more degrees of freedom. V's rounding acts like an error of the energy."""
    saddle, m = sphere.frame.saddle, sphere.frame.oscillators
    flux = _by_product_rule(sphere) if m == 2 else _by_quasi_monte_carlo(sphere)
    from_rounding = m * max(saddle.noise, np.spacing(abs(sphere.energy))) / (sphere.energy - saddle.point.energy)
    return Flux(flux.value, flux.error + flux.value * (_POINT_ERROR + from_rounding))


def error_from_table(sphere: Sphere, points: SurfacePoints) -> float:
    """Relative: the largest change on the other surfaces that the data allow, from random points of the sphere.

    To first order a change δV of the potential changes the flux as a change -δV of the energy does, at each point.
    """
    saddle, m = sphere.frame.saddle, sphere.frame.oscillators
    assert saddle.data
    positions, shares = sphere.frame.states(points.y)[:, : m + 1], points.radius ** (2 * m)
    per_energy = shares / shares.sum() * 2 * m / (points.radius * points.rise)
    errors = [saddle.data.misfit_along(positions) * per_energy.sum()]
    for variant in saddle.variants():
        if variant is None:
            return math.inf
        shift = (variant.point.energy - saddle.point.energy) * saddle.data.relative
        errors.append(
            abs(per_energy @ (variant.dynamics.energy(positions) - saddle.dynamics.energy(positions) - shift))
        )
    return float(max(errors))
