"""Where a branch folds, or one of its pairs of multipliers passes +1 or -1 or meets another pair.

A pair μ, 1/μ has the index (μ + 1/μ)/2, which is smooth where the multipliers themselves are not.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, chebpts1, chebvander

from .._arrays import Array, dot, groups
from .._orbit.arclength import outline
from .._orbit.arcs import Arcs
from .._orbit.certify import refine
from .._orbit.continuation import Family
from .._orbit.floquet import stability
from .._orbit.shooting import Condition

_NEUTRAL = 1e-4  # an index that stays this near to ±1 belongs to a continuous symmetry, or is the anchors' error
_NODES = chebpts1(6)  # an even number, so that none lies on the singular point itself
_CLOSEST = 2e-3  # half width of a look, in intervals between anchors
_ROUGH = 1e-3  # of that width
_SHARP = 1e-6  # the last term kept, as a shift of the root; the first one left out is far less
_LEVELS = {"branch_point": 1, "period_doubling": -1}
_CLOSURE = 1e-9
_DIP = 0.6  # an index whose parabola comes this much nearer to ±1 than any anchor is looked at in between
Test = Callable[[Array], Array]  # of indices (orbit, pair): it changes sign at the bifurcation


@dataclass(frozen=True)
class Bifurcation:
    kind: str
    arcs: Arcs  # one orbit
    energy: float
    index: float  # the largest
    place: float  # along the branch, in anchors
    is_tip: bool = False  # the branch turns round there because it meets another


@np.errstate(all="ignore")
def indices(family: Family, arcs: Arcs) -> Array:
    """(orbit, dof - 1), complex, by falling real part. NaN where the orbit is lost."""
    jacobians, result = arcs.whole().linearise()[1], np.full((len(arcs), arcs.dynamics.dof - 1), np.nan + 0j)
    if (sane := np.flatnonzero(np.isfinite(jacobians).all(axis=(1, 2, 3)))).size:
        logarithms = stability(arcs[sane], jacobians[sane], family.saddle.modes.frequencies.max()).logarithms
        both = np.cosh(logarithms.real.clip(-700, 700) + 1j * logarithms.imag)
        both = np.take_along_axis(both, np.argsort(-both.real, axis=1), axis=1)
        size = (np.abs(both.imag[:, ::2]) + np.abs(both.imag[:, 1::2])) / 2
        result[sane] = (both.real[:, ::2] + both.real[:, 1::2]) / 2 + 1j * size * (size > 1e-7 * np.abs(both[:, ::2]))
    return result


def leading(own: Array) -> Array:
    """The index that decides the stability: the one of largest size, with a complex one counted as unstable."""
    sizes = np.where(own.imag > 0, np.cosh(np.abs(np.arccosh(own).real)), np.abs(own.real))
    chosen = np.argmax(sizes, axis=1)[:, None]
    return np.take_along_axis(np.copysign(sizes, own.real), chosen, axis=1)[:, 0] if own.size else np.zeros(len(own))


def measure(family: Family) -> tuple[Array, Array]:
    """Each anchor's indices and action."""
    anchors = family.anchors
    own, actions = np.zeros((len(anchors), family.dynamics.dof - 1), complex), np.zeros(len(anchors))
    moving = np.flatnonzero([anchor.excess != 0 for anchor in anchors])
    for some in groups(*np.reshape([(anchors[i].arcs.segments, anchors[i].arcs.steps) for i in moving], (-1, 2)).T):
        alike = [anchors[i].arcs for i in moving[some]]
        nodes, duration = (np.concatenate([getattr(arcs, name) for arcs in alike]) for name in ("nodes", "duration"))
        arcs = replace(alike[0], nodes=nodes, duration=duration)
        actions[moving[some]] = arcs.action(arcs.trace())
        own[moving[some]] = indices(family, arcs) if own.size else 0
    if anchors[0].excess == 0:  # the saddle itself
        rates = np.delete(family.saddle.modes.frequencies, family.mode) * anchors[0].period
        unstable = np.arange(len(rates)) < (1 if family.mode else len(rates))
        own[0] = -np.sort(-np.where(unstable, np.cosh(rates.clip(max=700)), np.cos(rates)))
    return own, actions


def _solve_between(family: Family, after: int, shares: Array) -> Arcs:
    """Exact orbits at these shares of the way from one anchor to the next."""
    sketch, (a, b) = family.between(after, shares), family.anchors[after - 1 : after + 1]
    heading = outline(b.arcs, b.arcs.nodes, np.log(b.arcs.duration)) - outline(
        a.arcs, a.arcs.nodes, np.log(a.arcs.duration)
    )
    normal = heading * family.continuation.metric(b.arcs)
    heights = dot(normal, outline(sketch, sketch.nodes, np.log(sketch.duration)))

    def on_planes(targets: Array) -> Condition:
        def condition(arcs: Arcs, index: Array) -> tuple[Array, Array]:
            residual = dot(normal, outline(arcs, arcs.nodes, np.log(arcs.duration))) - targets[index]
            return residual, np.repeat(normal, len(arcs), axis=0)

        return condition

    fine, nodes, duration = sketch, sketch.nodes.copy(), sketch.duration.copy()
    for some, fine in refine(sketch, on_planes, heights, _CLOSURE):
        nodes[some], duration[some] = fine.nodes, fine.duration
    return replace(fine, nodes=nodes, duration=duration)


@dataclass(frozen=True)
class _Root:
    """Of the polynomial through a few orbits."""

    share: float  # of the way between two anchors
    error: float  # of the share
    node: float  # its place among the orbits, from -1 to 1
    arcs: Arcs
    indices: Array
    excess: Array


def _interpolant(values: Array) -> Chebyshev:
    return Chebyshev.fit(_NODES, values, len(_NODES) - 1, domain=[-1, 1])


def _slope(values: Array) -> Array:
    return _interpolant(np.nan_to_num(values)).deriv()(_NODES)


def _locate(family: Family, after: int, kind: str, test: Test | None) -> Iterator[Bifurcation]:
    """By interpolation between orbits on either side, since Newton's method is singular at a branch point.

    Without a `test` it finds where the energy turns round.
    """

    def look(centre: float, half: float) -> list[_Root]:
        arcs = _solve_between(family, after, centre + half * _NODES)
        own, excess = indices(family, arcs), family.excess(arcs)
        if not np.isfinite(values := test(own) if test else _slope(excess)).all():
            return []
        fit = _interpolant(values)
        roots, neglected = fit.roots(), np.abs(fit.coef[-1 if test else -2])
        return [
            _Root(centre + half * x, half * neglected / abs(fit.deriv()(x)), x, arcs, own, excess)
            for x in np.sort(roots.real[(np.abs(roots.imag) < 1e-9) & (np.abs(roots.real) < 1.1)])
        ]

    def close_in(root: _Root) -> _Root | None:
        """Until the root is sharp, or rounding takes over. None if it does not stand a closer look."""
        best, half = None, 0.5
        while half > _CLOSEST:
            rough = root.error > _ROUGH * half
            half *= 0.55 if rough else 0.2  # the former spans the gap between any two nodes
            closer = min(look(root.share, half), key=lambda own: abs(own.node), default=None)
            if not closer or (best and not rough and closer.error > best.error):
                break
            if (best := (root := closer)).error < _SHARP:
                break
        return best

    for root in filter(None, map(close_in, look(0.5, 0.5))):
        weights = np.linalg.solve(*(chebvander(x, len(_NODES) - 1).T for x in (_NODES, [root.node])))[:, 0]
        there, arcs = weights @ root.indices.real + 1j * root.indices.imag.min(axis=0), root.arcs
        changing = np.flatnonzero(np.ptp(np.sign(root.indices.imag), axis=0) if kind == "torus" else [])
        there[changing] = there[changing].mean() if changing.size else 0  # only their mean is smooth
        collides = kind != "torus" or (root.error < _ROUGH and (np.abs(there[changing]) < 1).any())
        passes = kind == "torus" or not test or (np.abs(np.abs(there) - 1) + there.imag < 1e-3).any()
        if -1e-3 < root.share < 1 + 1e-3 and collides and passes:
            nodes, duration = np.tensordot(weights, arcs.nodes, 1)[None], np.array([weights @ arcs.duration])
            energy = family.saddle.point.energy + family.dynamics.sign * float(weights @ root.excess)
            one, index = replace(arcs, nodes=nodes, duration=duration), float(leading(there[None])[0])
            yield Bifurcation(kind, one, energy, index, after - 1 + root.share, not test)


def _suspects(values: Array, places: Array) -> set[int]:
    """The anchors before which the values change sign, or may do so twice."""
    found = {
        k
        for k in range(1, len(values))
        if values[k - 1] * values[k] < 0 and np.abs(values[k - 1 : k + 1]).max() > _NEUTRAL
    }
    for k in range(1, len(values) - 1):
        three = values[k - 1 : k + 2] * np.sign(values[k])
        if np.isfinite(three).all() and 0 < three[1] == three.min() and three.max() > _NEUTRAL:
            bend, slope, _ = np.polyfit(places[k - 1 : k + 2] - places[k], three, 2)
            found |= {k, k + 1} if bend > 0 and three[1] - slope**2 / (4 * bend) < _DIP * three[1] else set()
    return found


def _passage(own: Array, pair: int, level: int) -> Array:
    return own[:, pair].real - level


def _collision(own: Array, pair: int) -> Array:
    """The squared difference of two neighbouring indices, which is negative once they are complex."""
    return (own[:, pair].real - own[:, pair + 1].real) ** 2 - 4 * own[:, pair].imag * own[:, pair + 1].imag


def meets_another(family: Family, after: int) -> bool:
    """Whether the energy turns round before an anchor with no index passing 1, as at the tip of a pitchfork."""
    if family.anchors[after - 1].rising == family.anchors[after].rising or family.dynamics.dof == 1:
        return False
    # Anchors crowd round a turn, too close for their own indices to tell. So look well to either side.
    above = (indices(family, _solve_between(family, after, np.array([-1.5, 2.5]))).real > 1).sum(axis=1)
    return bool(above[0] == above[1])


@np.errstate(all="ignore")
def bifurcations(family: Family, own: Array, first: int) -> list[Bifurcation]:
    """From the anchor `first` on, in the order of the branch. `own` are the anchors' indices."""
    anchors, found = family.anchors, list[Bifurcation]()
    places = np.array([anchor.arclength for anchor in anchors])
    turns = {k for k in range(first + 1, len(anchors)) if anchors[k - 1].rising != anchors[k].rising}
    tests = [
        (kind, partial(_passage, pair=pair, level=level))
        for pair in range(own.shape[1])
        for kind, level in _LEVELS.items()
    ]
    tests += [("torus", partial(_collision, pair=pair)) for pair in range(own.shape[1] - 1)]
    for after in sorted(turns):
        is_fold = not meets_another(family, after)
        found += [
            replace(point, is_tip=not is_fold)
            for point in _locate(family, after, "fold" if is_fold else "branch_point", None)
        ]
    for kind, test in tests:
        values = test(own[first:])
        suspects = (
            {k for k in range(1, len(values)) if values[k - 1] * values[k] < 0}
            if kind == "torus"
            else _suspects(values, places[first:])
        )
        for after in sorted(k + first for k in suspects):
            if kind != "branch_point" or not turns & {after - 1, after, after + 1}:
                found += _locate(family, after, kind, test)
    found.sort(key=lambda point: point.place)
    return [
        b for a, b in zip([None, *found], found, strict=False) if not a or a.kind != b.kind or b.place - a.place > 3e-3
    ]
