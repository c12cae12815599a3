"""The stepper for any kinetic energy: Dormand and Prince's pair of order 8, with its own step in each lane.

Its loops take the matrices of those in `verlet`, whose step is here the longest allowed. `scheme` holds the
tolerance of a step, and a weight for the error of the integral.
"""

from typing import Any

import numba
import numpy as np
from scipy.integrate import DOP853

from .._arrays import EPSILON
from .._graph.derivatives import directional
from .._graph.graph import Expr, wrap
from .equations import Equations, Integrand
from .lanes import (
    Loop,
    any_lane,
    at_least,
    at_most,
    differ,
    dot,
    inlined,
    loader,
    magnitude,
    scratch,
    sqrt,
    store,
    where,
)
from .motion import Motion, inputs

# The step's end counts as a last stage. Positions follow from the accelerations too, through the table's square.
_STAGES = 13
_A = np.pad(np.vstack([DOP853.A, DOP853.B]), ((0, 0), (0, 1)))
_AA, _C, _E5, _E3 = _A @ _A, np.append(DOP853.C, 1), DOP853.E5.copy(), DOP853.E3.copy()
_SHORTEST = 1e-8  # of the longest step: a trajectory that needs less has hit a singularity
_SPARE_STEPS, _STEPS_EACH = 20_000, 200  # bound the work on a trajectory that runs wild
_inline = numba.njit(inline="always", error_model="numpy")


def _stepper(field: Any, leading: Any, rows: int, width: int) -> Any:
    """`field` gives the acceleration and the integrand; `leading` picks the rows whose error counts."""
    load = loader(rows, width)

    def step(x: Any, u: Any, a: Any, f: Any, h: Any, extra: Any, memory: Any, shared: Any) -> Any:
        """The end, its acceleration and integrand; the integral; and the errors of velocity and integral."""
        x1, u1, gain, f5, f3, a5, a3 = x, u, f * _A[-1, 0], f * _E5[0], f * _E3[0], a * _E5[0], a * _E3[0]
        for k in range(1, _STAGES):
            store(memory, (k - 1) * rows, a)
            kick, drift = a * _A[k, k - 1], x * 0  # the position need not wait for the latest stage
            for j in range(k - 1):
                earlier = load(memory, j * rows)
                kick, drift = kick + earlier * _A[k, j], drift + earlier * _AA[k, j]
            x1, u1 = x + h * (u * _C[k] + h * drift), u + h * kick
            a, f = field((x1, u1, extra[0], extra[1]), shared[0], shared[1])
            gain, f5, f3 = gain + f * _A[-1, k], f5 + f * _E5[k], f3 + f * _E3[k]
            a5, a3 = a5 + a * _E5[k], a3 + a * _E3[k]
        a5, a3 = leading((a5,), shared[0], shared[1])[0], leading((a3,), shared[0], shared[1])[0]
        fifth, third, length = dot(a5, a5), dot(a3, a3), magnitude(h)
        error = length * fifth / sqrt(fifth + 0.01 * third + 1e-300)
        return x1, u1, a, f, gain * length, error, length * magnitude(f5)

    return _inline(step)


@_inline
def _allowed(tolerance: Any, q: Any, v: Any, v1: Any, share: Any, h: Any) -> Any:
    """Relative to the speed, but never less than what rounding the position does in such a step."""
    rounding = EPSILON * sqrt(dot(q, q) / (share * h * share * h + 1e-300))
    return tolerance * sqrt(at_least(dot(v, v), dot(v1, v1))) + rounding + 1e-300


@_inline
def _growth(ratio: Any) -> Any:
    """Of the step, for an error of this ratio to the allowed one. NaN shrinks it."""
    return where(ratio >= 0, at_least(at_most(0.85 / sqrt(sqrt(sqrt(ratio + 1e-30))), 5), 0.15), 0.25)


def _leading(rows: int, dof: int, width: int) -> Any:
    given = inputs(0, rows)
    return inlined([given[:dof]], [given], width)


def motion(equations: Equations, width: int) -> Loop:
    """Rows q, v become the acceleration and M·v, followed by the vector potential and ∂(½ vᵀMv)/∂q."""
    own, dof = Motion(equations), equations.dof
    rise = [directional([own.kinetic], {x.key: wrap(1)})[0] for x in own.q]
    outputs = [[*own.acceleration, *own.kinetic_momentum, *own.vector_potential, *rise]]
    terms, load, load_one = inlined(outputs, [own.q, own.v, [own.sign]], width), loader(dof, width), loader(1, width)

    def loop(matrix: Any, count: int, parameters: Any, lookup: Any, scheme: Any, options: Any) -> None:
        for first in range(0, count, width):
            block = (matrix, count, first)
            sign = load_one(block, 2 * dof) + options[0]
            store(block, 0, terms((load(block, 0), load(block, dof), sign), parameters, lookup)[0])

    return loop


def flow(equations: Equations, width: int) -> Loop:
    """As `verlet.flow`. A trajectory that hits a singularity becomes NaN."""
    own, dof = Motion(equations), equations.dof
    dq, dv = inputs(0, dof, "tangent"), inputs(dof, dof, "tangent")
    change = directional(own.acceleration, {x.key: dx for x, dx in zip([*own.q, *own.v], [*dq, *dv], strict=True)})
    unused = Expr("tangent", value=2 * dof)
    field = inlined(
        [[*own.acceleration, *change], [wrap(0)]], [[*own.q, *dq], [*own.v, *dv], [own.sign], [unused]], width
    )
    join, split = inlined([[*own.q, *dq]], [own.q, dq], width), inlined([own.q, dq], [[*own.q, *dq]], width)
    step, allocate = _stepper(field, _leading(2 * dof, dof, width), 2 * dof, width), scratch(width)
    load, load_one = loader(dof, width), loader(1, width)

    def loop(matrix: Any, count: int, parameters: Any, lookup: Any, scheme: Any, options: Any) -> None:
        steps, records, memory, shared = options[2], options[3], allocate(2 * dof * _STAGES), (parameters, lookup)
        for first in range(0, count, width):
            block = (matrix, count, first)
            (x,) = join((load(block, 0), load(block, 2 * dof)), parameters, lookup)
            (u,) = join((load(block, dof), load(block, 3 * dof)), parameters, lookup)
            h = load_one(block, 4 * dof)
            zero = where(h > 0, 0, where(h > 0, h, 0))
            extra, trial, tries = (zero + options[0], zero), zero + 1, zero
            a, f = field((x, u, extra[0], extra[1]), parameters, lookup)
            for record in range(records):
                left, tries = zero + steps, at_least(tries - _STEPS_EACH * steps, 0)  # `left` is in units of h
                while any_lane(left > 0):
                    share = at_most(trial, left)
                    x1, u1, a1, _, _, error, _ = step(x, u, a, f, share * h, extra, memory, shared)
                    q, v, v1 = (
                        split((x,), parameters, lookup)[0],
                        split((u,), parameters, lookup)[0],
                        split((u1,), parameters, lookup)[0],
                    )
                    ratio = where(h * h > 0, error / _allowed(scheme[0], q, v, v1, share, h), zero)
                    taken = (ratio <= 1) & (left > 0)
                    x, u, a = where(taken, x1, x), where(taken, u1, u), where(taken, a1, a)
                    # A step that was cut short to land on a record says nothing against a longer one.
                    proposed = at_most(share * _growth(ratio), 1)
                    trial = where(
                        left > 0, where(taken, at_least(proposed, at_most(trial, proposed * 5)), proposed), trial
                    )
                    tries, left = where(left > 0, tries + 1, tries), where(taken, left - share, left)
                    sound = (trial >= _SHORTEST) & (tries < _SPARE_STEPS + _STEPS_EACH * steps) & (dot(v, v) >= 0)
                    x, u, left = where(sound, x, np.nan), where(sound, u, np.nan), where(sound, left, 0)
                store(block, (4 + 2 * record) * dof + 1, split((x,), parameters, lookup)[0])
                store(block, (5 + 2 * record) * dof + 1, split((u,), parameters, lookup)[0])
            store(block, 2 * dof, split((x,), parameters, lookup)[1])
            store(block, 3 * dof, split((u,), parameters, lookup)[1])

    return loop


@_inline
def _exchange(matrix: Any, count: int, block: Any, rows: int, waiting: int) -> int:
    """Take the results of the lanes that have stopped, and give them the next trajectories. Returns who waits then.

    After its `rows` inputs the block has two results, a flag, and each lane's column in the matrix, or -1.
    The flag comes as 1 for a lane that has stopped, and leaves as 1 for one that has a new trajectory.
    """
    own, width, _ = block
    for lane in range(width):
        result, flag, column = rows * width + lane, (rows + 2) * width + lane, (rows + 3) * width + lane
        if own[flag] > 0:
            if own[column] >= 0:
                matrix[int(own[column])], matrix[count + int(own[column])] = own[result], own[result + width]
            if waiting < count:
                for row in range(rows):
                    own[row * width + lane] = matrix[row * count + waiting]
                own[column], waiting = waiting, waiting + 1
            else:
                own[flag], own[column] = 0, -1
    return waiting


def integral(equations: Equations, width: int, integrand: Integrand) -> Loop:
    """As `verlet.integral`, for any integrand. A negative step runs backwards.

    A lane that has finished takes the next trajectory, rather than wait for one that needs many more steps.
    """
    own, dof = Motion(equations), equations.dof
    field = inlined([own.acceleration, [own.integrand(integrand)]], [own.q, own.v, [own.sign], own.metric], width)
    step, allocate = _stepper(field, _leading(dof, dof, width), dof, width), scratch(width)
    load, load_one = loader(dof, width), loader(1, width)
    scalars, slab_rows = 3 * dof, dof + 2

    def loop(matrix: Any, count: int, parameters: Any, lookup: Any, scheme: Any, options: Any) -> None:
        slabs_start, finest, shared = scalars + 4, 0.5 ** float(options[3]), (parameters, lookup)
        slabs_end, waiting = slabs_start + options[2] * slab_rows, 0
        memory, block = allocate(dof * _STAGES), allocate(slabs_end + 4)
        flag, column = slabs_end + 2, slabs_end + 3
        q = v = a = where(load(memory, 0) > 0, 0, 0)  # no lane has a trajectory yet
        total = scale = trial = longest = budget = earlier = speed = left = f = zero = dot(q, q)
        moving = zero > 0
        store(block, column, zero - 1)
        while True:
            store(block, flag, where(moving, 0, 1))
            waiting = _exchange(matrix, count, block, slabs_end, waiting)
            if not any_lane(load_one(block, column) >= 0):
                break
            new, metric = load_one(block, flag) > 0, load(block, 2 * dof)
            h, limit, extra = load_one(block, scalars), load_one(block, scalars + 2), (zero + options[0], metric)
            q, v = where(new, load(block, 0), q), where(new, load(block, dof), v)
            a1, f1 = field((q, v, extra[0], extra[1]), parameters, lookup)
            a, f, speed = where(new, a1, a), where(new, f1, f), where(new, sqrt(dot(metric * v, v)), speed)
            total, scale, earlier = where(new, 0, total), where(new, 0, scale), where(new, 0, earlier)
            trial, longest, left = (
                where(new, 1, trial),
                where(new, 1, longest),
                where(new, load_one(block, scalars + 1), left),
            )
            budget = where(new, _SPARE_STEPS + _STEPS_EACH * left, budget)
            busy = load_one(block, column) >= 0
            moving = busy & (left > 0) & (dot(a, a) >= 0)
            while not differ(moving, busy):
                share = where(moving, at_most(at_most(trial, longest), left), 0)
                q1, v1, a1, f1, gain, error, sum_error = step(q, v, a, f, share * h, extra, memory, shared)
                size = scale + magnitude(gain)
                ratio = error / _allowed(scheme[0], q, v, v1, share, h)
                ratio = at_least(ratio, scheme[1] * sum_error / (scheme[0] * size + 1e-300))
                # The part of the step before the first bound is crossed, were the motion linear.
                speed1 = sqrt(dot(metric * v1, v1))
                part = where(speed1 < limit, 1, (limit - speed) / (speed1 - speed))
                part = where(speed < limit, part, 0)
                for row in range(slabs_start, slabs_end, slab_rows):
                    before, after = dot(load(block, row), q), dot(load(block, row), q1)
                    low, high = load_one(block, row + dof), load_one(block, row + dof + 1)
                    part = where(after > high, at_most(part, (high - before) / (after - before)), part)
                    part = where(after < low, at_most(part, (low - before) / (after - before)), part)
                    part = where((before >= low) & (before <= high), part, 0)
                good = moving & (ratio <= 1)
                taken, leaves = good & (part >= 1), good & (part < 1) & (share * part <= finest)
                total = where(taken, total + gain, where(leaves, total + part * gain, total))
                left = where(taken, left - share, where(leaves, left - part * share, left))
                f, speed = where(taken, f1, where(leaves, f + part * (f1 - f), f)), where(taken, speed1, speed)
                q, v, a, scale = (
                    where(taken, q1, q),
                    where(taken, v1, v),
                    where(taken, a1, a),
                    where(taken, size, scale),
                )
                # Close in on an exit, but open up again if it was only grazed.
                longest = where(good & (part < 1), share * at_least(part, 0.1) * 0.9, at_most(longest * 2, 1))
                # Where steps have been shrinking, as on the way to a close pass, expect that to go on (Gustafsson).
                ideal = share * _growth(ratio)
                trend = where(taken & (earlier > ideal) & (ratio > 1e-4), at_least(ideal / earlier, 0.4), 1)
                trial, earlier, budget = at_most(ideal * trend, 1), where(taken, ideal, earlier), budget - 1
                moving = moving & (left > 0) & (where(leaves, 0, trial) >= _SHORTEST) & (budget > 0)
            charged, length = at_least(f, load_one(block, scalars + 3)), magnitude(h)
            store(block, slabs_end, where(left > 0, total + scheme[2] * left * length * charged, total))
            store(block, slabs_end + 1, left * length)

    return loop
