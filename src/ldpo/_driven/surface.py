"""The dividing surface that moves with a driven transition state, beside the plane that stands still.

Let ξ and η be a state's parts along the trajectory's unstable and stable directions. The surface is ξ = η, scaled so
that it holds any velocity of the unstable mode. In one degree of freedom it is q = q‡(t) (Bartsch, Hernandez and Uzer,
Phys. Rev. Lett. 95, 058301 (2005)). In more it is flat in phase space, and so exact to first order in the other modes.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, dot, norm
from .._config.schema import DividingSurface
from .._store.rows import Rows, column
from .barrier import instantaneous_modes
from .chain import Chain
from .find import Found
from .stability import fastest_growing, unstable_direction

_LOOKS = 16  # per segment, at which the ensemble's sides are noted
_REACH = 3  # times the trajectory's size, but no more than the barrier's width: where the ensemble starts and ends
_SPEEDS = (0.7, 2.0)  # times that which just reaches the top
_TRANSVERSE_ENERGY = 0.01  # of the barrier's height over that reach, in each oscillating mode
_HORIZON = 20  # e-foldings, for which a trajectory is followed at the most


@dataclass(frozen=True, eq=False)
class MovingSurfaces(Rows):
    seed: Array = column("seed of the noise; -1 without any", dtype=int)
    status: Array = column("ok only if every check passed", dtype=str)
    reason: Array = column("why the status is not ok", dtype=str)
    recrossing: Array = column("fraction of the flux that crosses the surface again near the saddle")
    plane_recrossing: Array = column("fraction of it that crosses the plane again near the saddle")
    surface_time: Array = column("time", "surface_sample", unit="{time}")
    surface_state: Array = column(
        "the transition state: positions, then velocities", "surface_sample surface_axis", unit="{state}"
    )
    surface_normal: Array = column(
        "normal of the surface through it, towards the products", "surface_sample surface_axis", unit="{normal}"
    )


def _normals(found: Found, chain: Chain) -> tuple[Array, Array]:
    """At each node, the gradients (node, 2·dof) of ξ and of η, in the chain's units and up to factors.

    The first grows most under the transposed flow. The second is the symplectic partner of the unstable direction.
    """
    barrier, jacobians = found.barrier, chain.linearise()[1]
    offsets, drifts = np.hsplit(unstable_direction(chain, barrier, jacobians)[0], 2)
    start = np.tile(barrier.direction, 2)
    return fastest_growing(jacobians[::-1].mT, start, chain.is_periodic)[0][::-1], np.hstack([drifts, -offsets])


def _combined(of_unstable: Array, of_stable: Array, chain: Chain, direction: Array) -> Array:
    """The surface's normal for mass-weighted states, such that it measures a distance. `direction` points forwards."""
    dof = len(direction)
    along = -of_stable[:, dof:]  # the unstable direction's positions
    normals = (
        of_unstable * dot(of_stable[:, dof:], along)[:, None] - of_stable * dot(of_unstable[:, dof:], along)[:, None]
    )
    normals = normals / chain.units
    return normals / (norm(normals[:, :dof]) * np.sign(dot(normals[:, :dof], direction)))[:, None]


def _ensemble(found: Found, chain: Chain, nodes: Array, reach: float, random: np.random.Generator) -> Array:
    """States that come up to the barrier from the reactants' side, at these nodes. Most get over it."""
    barrier, count = found.barrier, len(nodes)
    modes = instantaneous_modes(barrier.dynamics, barrier.top.position, barrier.top.time)[2][0]
    modes[0], curvatures = barrier.direction, barrier.top.curvatures[0]
    offsets, drifts = (
        random.normal(size=(2, count, len(modes))) * reach * math.sqrt(-_TRANSVERSE_ENERGY * curvatures[0] / 2)
    )
    offsets /= np.sqrt(np.abs(curvatures))
    offsets[:, 0], drifts[:, 0] = -reach, -barrier.rates[1, 0].real * reach * random.uniform(*_SPEEDS, count)
    return chain.nodes[nodes] + np.hstack([offsets @ modes, drifts @ modes])


def _recrossings(found: Found, chain: Chain, normals: Array, times: Array, settings: DividingSurface) -> Array:
    """Of the moving surface and of the plane: the share of its crossing trajectories that cross again."""
    barrier, dof, random = found.barrier, chain.dynamics.dof, np.random.default_rng(settings.seed)
    inner, reach = chain.within(times.min(), times.max()), min(_REACH * chain.size, barrier.width)
    plane = chain.positions[inner].mean(axis=0)

    def heights(states: Array, nodes: Array) -> Array:
        return np.array(
            [dot(states - chain.nodes[nodes], normals[nodes]), dot(states[:, :dof] - plane, barrier.direction)]
        )

    nodes = random.choice(inner, settings.samples) % chain.segments
    states, going = _ensemble(found, chain, nodes, reach, random), np.arange(settings.samples)
    sides, crossings = heights(states, nodes) > 0, np.zeros((2, settings.samples), int)
    for _ in range(math.ceil(_HORIZON / barrier.growth / chain.spacing)):
        states = chain.dynamics.advance(states, chain.spacing, 1, chain.times[nodes])
        nodes = (nodes + 1) % chain.segments
        now = heights(states, nodes)
        crossings[:, going] += (now > 0) != sides
        stays = np.abs(now[0]) <= reach
        if not stays.any():
            break
        going, states, nodes, sides = going[stays], states[stays], nodes[stays], now[:, stays] > 0
    return (crossings > 1).sum(axis=1) / np.maximum((crossings > 0).sum(axis=1), 1)


def measure(row: MovingSurfaces, found: Found, times: Array, scale: Array, settings: DividingSurface) -> None:
    """Fill a view of one row."""
    chain, direction = found.certified.chain.finer(_LOOKS), found.barrier.direction
    of_unstable, of_stable = _normals(found, chain)
    normals = _combined(of_unstable, of_stable, chain, direction)
    row.recrossing[0], row.plane_recrossing[0] = _recrossings(found, chain, normals, times, settings)
    node, states, onwards = chain.flow_to(times)
    carried = (np.linalg.solve(onwards.mT, gradient[node, :, None])[..., 0] for gradient in (of_unstable, of_stable))
    row.surface_time[0], row.surface_state[0] = times, states / np.tile(scale, 2)
    row.surface_normal[0] = _combined(next(carried), next(carried), chain, direction) * np.tile(scale, 2)
