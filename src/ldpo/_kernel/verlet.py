"""The stepper for unit masses: compositions of Verlet's kicks and drifts, as numba source for one potential.

Each loop works in place on a matrix with a column per trajectory, in mass-weighted coordinates.
`scheme` alternates the weights of kicks and drifts. `sign` is 1 on V and -1 on -V.
"""

from typing import Any

from .._graph.derivatives import directional, gradient
from .._graph.graph import Expr
from .equations import Equations, Integrand
from .lanes import Loop, any_lane, at_least, at_most, differ, dot, inlined, loader, sqrt, store, where
from .motion import Motion


def _derivatives(equations: Equations) -> tuple[list[Expr], list[Expr], list[Expr], list[Expr]]:
    """Coordinates, a direction, the gradient, and the Hessian times that direction."""
    energy, dof = equations.energy, equations.dof
    q = [Expr("coordinate", value=i) for i in range(dof)]
    direction = [Expr("tangent", value=i) for i in range(dof)]
    slope = gradient(energy, q)
    return q, direction, slope, directional(slope, {x.key: dx for x, dx in zip(q, direction, strict=True)})


def evaluate(equations: Equations, width: int) -> Loop:
    """Rows q, dq become the gradient, the Hessian times dq, and V."""
    q, direction, slope, curvature = _derivatives(equations)
    dof = equations.dof
    potential = inlined([slope, curvature, [equations.energy]], [q, direction], width)
    load = loader(dof, width)

    def loop(matrix: Any, count: int, parameters: Any, lookup: Any, scheme: Any, options: Any) -> None:
        for first in range(0, count, width):
            block = (matrix, count, first)
            g, dg, value = potential((load(block, 0), load(block, dof)), parameters, lookup)
            store(block, 0, g)
            store(block, dof, dg)
            store(block, 2 * dof, value)

    return loop


def flow(equations: Equations, width: int) -> Loop:
    """Advance rows q, v, dq, dv by steps of the length in the next row, and record q, v in the rest."""
    q, direction, slope, curvature = _derivatives(equations)
    dof = equations.dof
    force = inlined([slope, curvature], [q, direction], width)
    load, load_one = loader(dof, width), loader(1, width)

    def loop(matrix: Any, count: int, parameters: Any, lookup: Any, scheme: Any, options: Any) -> None:
        sign, stages, steps, records = options[0], options[1], options[2], options[3]
        for first in range(0, count, width):
            block = (matrix, count, first)
            q, v, dq, dv = load(block, 0), load(block, dof), load(block, 2 * dof), load(block, 3 * dof)
            h = load_one(block, 4 * dof)
            kick = h * sign
            g, dg = force((q, dq), parameters, lookup)
            for record in range(records):
                for _ in range(steps):
                    for k in range(stages):
                        v, dv = v - kick * scheme[2 * k] * g, dv - kick * scheme[2 * k] * dg
                        q, dq = q + h * scheme[2 * k + 1] * v, dq + h * scheme[2 * k + 1] * dv
                        g, dg = force((q, dq), parameters, lookup)
                    v, dv = v - kick * scheme[2 * stages] * g, dv - kick * scheme[2 * stages] * dg
                store(block, (4 + 2 * record) * dof + 1, q)
                store(block, (5 + 2 * record) * dof + 1, v)
            store(block, 2 * dof, dq)
            store(block, 3 * dof, dv)

    return loop


def integral(equations: Equations, width: int, integrand: Integrand, weighted: bool) -> Loop:
    """Row 0 becomes the forward descriptor, and row 1 the time that is left at an escape.

    Rows: q, v, the metric's diagonal; the step, the number of steps, the speed limit, the least speed
    charged after an escape; then for each slab its normal, and its lower and upper bound.
    Without `weighted` the metric must be 1. Only the arc length's sum is of more than second order.
    """
    q, _, slope, _ = _derivatives(equations)
    dof = equations.dof
    force = inlined([slope], [q], width)
    load, load_one = loader(dof, width), loader(1, width)
    scalars, slab_rows = 3 * dof, dof + 2
    own, is_arc = Motion(equations), integrand == "arc_length"
    other = inlined([[own.integrand(integrand)]], [own.q, own.v, slope, own.metric, [own.sign]], width)

    def loop(matrix: Any, count: int, parameters: Any, lookup: Any, scheme: Any, options: Any) -> None:
        sign, stages, slabs, halvings = options[0], options[1], options[2], options[3]
        slabs_start, slabs_end = scalars + 4, scalars + 4 + slabs * slab_rows
        for first in range(0, count, width):
            block = (matrix, count, first)
            q, v, metric = load(block, 0), load(block, dof), load(block, 2 * dof)
            h, steps = load_one(block, scalars), load_one(block, scalars + 1)
            limit = load_one(block, scalars + 2)
            (g,) = force((q,), parameters, lookup)
            speed = sqrt(dot(metric * v, v))
            slope = where(speed > 0, dot(metric * v, g) * -sign / speed, sqrt(dot(metric * g, g)))
            arc, signs = h * 0, h * 0 + sign
            rate = speed if is_arc else other((q, v, g, metric, signs), parameters, lookup)[0]
            remaining = h * 0
            # Whole steps first. Lanes that would escape stay behind, then bisect their way to the exit.
            for halving in range(halvings + 1):
                left, total = steps, rate * 0.5
                moving = left > 0
                while any_lane(moving):
                    # The hot loop runs until some lane stops. Those that have stopped take steps of length 0.
                    drift, taken, passed = where(moving, h, 0), 0.0, total
                    kick = drift * sign
                    while True:
                        q1, v1, g1 = q, v, g
                        for k in range(stages):
                            v1 = v1 - kick * scheme[2 * k] * g1
                            q1 = q1 + drift * scheme[2 * k + 1] * v1
                            (g1,) = force((q1,), parameters, lookup)
                        v1 = v1 - kick * scheme[2 * stages] * g1
                        square = dot(metric * v1, v1) if weighted else dot(v1, v1)
                        rate1 = sqrt(square) if is_arc else other((q1, v1, g1, metric, signs), parameters, lookup)[0]
                        inside = moving & (square < limit * limit)
                        for row in range(slabs_start, slabs_end, slab_rows):
                            height = dot(load(block, row), q1)
                            inside = inside & (height >= load_one(block, row + dof))
                            inside = inside & (height <= load_one(block, row + dof + 1))
                        if differ(moving, inside & (left > taken + 1)):
                            break
                        q, v, g, taken, passed = q1, v1, g1, taken + 1, passed + rate1
                    q, v, g = where(inside, q1, q), where(inside, v1, v), where(inside, g1, g)
                    total = where(moving, passed + where(inside, rate1, 0), total)
                    left = where(moving, left - taken - where(inside, 1, h * 0), left)
                    moving = inside & (left > 0)
                # The trapezoid rule with its end correction, which makes it fourth order.
                speed = sqrt(dot(metric * v, v))
                last_slope = where(speed > 0, dot(metric * v, g) * -sign / speed, slope)
                moved = left < steps
                rate = speed if is_arc else other((q, v, g, metric, signs), parameters, lookup)[0]
                bend = h * (slope - last_slope) / 12 if is_arc else h * 0
                arc = where(moved, arc + h * (total - rate * 0.5 + bend), arc)
                remaining = where(moved, remaining - h, remaining) if halving else h * left
                slope, escaped = last_slope, remaining > 0
                if not any_lane(escaped):
                    break
                h, steps = h * 0.5, where(escaped, 1, h * 0)
            # The last sliver of time is linear, which keeps the descriptor continuous.
            sliver = at_most(remaining, h * 2)
            sliver = where(slope > 0, at_most(sliver, (limit - speed) / slope), sliver)
            for row in range(slabs_start, slabs_end, slab_rows):
                height, climb = dot(load(block, row), q), dot(load(block, row), v)
                low, high = load_one(block, row + dof), load_one(block, row + dof + 1)
                sliver = where(climb > 0, at_most(sliver, (high - height) / climb), sliver)
                sliver = where(climb < 0, at_most(sliver, (low - height) / climb), sliver)
                sliver = where((height >= low) & (height <= high), sliver, 0)
            sliver = at_least(sliver, 0)
            last = rate + slope * sliver if is_arc else rate
            charged = at_least(last, load_one(block, scalars + 3)) * options[4]
            tail = sliver * (rate + last) * 0.5 + (remaining - sliver) * charged
            store(block, 0, where(remaining > 0, arc + tail, arc))
            store(block, 1, where(remaining > 0, remaining - sliver, remaining))

    return loop


def free_flight(equations: Equations, width: int, weighted: bool, verlet: bool) -> Loop:
    """The arc length where nothing escapes and all lanes share their steps, which frees registers for the force.

    `scheme` comes multiplied by the step, its kicks by the sign too, and is followed by the step.
    """
    q, _, slope, _ = _derivatives(equations)
    dof = equations.dof
    force = inlined([slope], [q], width)
    load = loader(dof, width)

    def loop(matrix: Any, count: int, parameters: Any, lookup: Any, scheme: Any, options: Any) -> None:
        sign, stages, steps = options[0], options[1], options[2]
        h = scheme[2 * stages + 1]
        for first in range(0, count, width):
            block = (matrix, count, first)
            q, v, metric = load(block, 0), load(block, dof), load(block, 2 * dof)
            (g,) = force((q,), parameters, lookup)
            speed = sqrt(dot(metric * v, v))
            slope = where(speed > 0, dot(metric * v, g) * -sign / speed, sqrt(dot(metric * g, g)))
            nodes, middles = speed * 0.5, speed * 0
            if verlet:  # in its leapfrog form, on displacements, which needs half the multiplications
                shift, doubled, chords = (v - scheme[0] * g) * h, v, speed * 0
                for _ in range(steps):
                    q = q + shift
                    (g,) = force((q,), parameters, lookup)
                    following = shift - 2 * h * scheme[0] * g
                    shift, doubled = following, shift + following
                    chords = chords + sqrt(dot(metric * doubled, doubled) if weighted else dot(doubled, doubled))
                v, nodes = doubled / (2 * h), nodes + chords / (2 * h)
            else:
                for _ in range(steps):
                    # The velocity at half the step, by quintic interpolation between its two ends.
                    half = sign * h / 32 * g - 15 / 8 / h * q - 7 / 16 * v
                    for k in range(stages):
                        v = v - scheme[2 * k] * g
                        q = q + scheme[2 * k + 1] * v
                        (g,) = force((q,), parameters, lookup)
                    v = v - scheme[2 * stages] * g
                    half = half - sign * h / 32 * g + 15 / 8 / h * q - 7 / 16 * v
                    nodes, middles = nodes + sqrt(dot(metric * v, v)), middles + sqrt(dot(metric * half, half))
            speed = sqrt(dot(metric * v, v))
            nodes, bend = nodes - speed * 0.5, slope - where(speed > 0, dot(metric * v, g) * -sign / speed, 0)
            # The trapezoid rule or Simpson's, with end corrections that make them fourth and sixth order.
            store(block, 0, h * (nodes + h / 12 * bend if verlet else (7 * nodes + 8 * middles + h / 4 * bend) / 15))

    return loop
