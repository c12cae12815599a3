"""Stage `valley`: the candidates for an orbit, which are the deepest local minima of each grid."""

import itertools

import numpy as np

from .._arrays import Array
from .._store.record import Record
from . import wanted

CANDIDATES = 3


def local_minima(values: Array) -> Array:
    """Which cells of each grid (n, ...) are no higher than any neighbour. NaN is never a minimum."""
    axes = values.ndim - 1
    padded = np.pad(values, [(0, 0)] + [(1, 1)] * axes, constant_values=np.inf)
    lowest = np.isfinite(values)
    for shift in itertools.product(range(3), repeat=axes):
        neighbours = padded[(slice(None), *(slice(s, s + n) for s, n in zip(shift, values.shape[1:], strict=True)))]
        lowest &= ~(neighbours < values)
    return lowest


def _candidates(values: Array, axis: Array) -> tuple[Array, Array]:
    """Chart coordinates (n, candidate, axes) and values of the deepest minima; NaN where there are fewer."""
    depth = np.where(local_minima(values), values, np.inf).reshape(len(values), len(axis) ** (values.ndim - 1))
    every, places, found = np.arange(len(values)), [], []
    for _ in range(CANDIDATES):
        cell = np.argmin(depth, axis=1)
        found.append(np.where(np.isfinite(depth[every, cell]), depth[every, cell], np.nan))
        places.append(axis[np.stack(np.unravel_index(cell, values.shape[1:]), axis=-1)] + 0 * found[-1][:, None])
        depth[every, cell] = np.inf
    return np.stack(places, axis=1), np.stack(found, axis=1)


def run(grids: Record) -> Record:
    record = wanted.carried(grids)
    record.variables |= grids.only(["tau", "curve_tau"]).variables
    record.column("cell", np.full(len(grids), grids["curve"][1] - grids["curve"][0]), "spacing of the grids")
    if "swept_value" in grids:
        record.variables |= grids.only(["swept_value"]).variables
    places, values = _candidates(grids["curve_ld"], grids["curve"])
    record.column("curve_candidate", places[..., 0], "minima on the zero-velocity curve", "candidate")
    record.column("curve_candidate_ld", values, "their forward descriptor", "candidate")
    if "total" in grids:
        places, values = _candidates(grids["total"], grids["offset"])
        record.column("section_candidate", places, "minima on the section: offset, drift", "candidate section_axis")
        record.column("section_candidate_ld", values, "their total descriptor", "candidate")
    return record
