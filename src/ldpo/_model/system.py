"""Stage `system`: the saddle at each parameter point, and the scales that follow from it."""

import json
import math
from collections.abc import Sequence

import numpy as np

from .._store.record import Record
from .model import Model
from .points import Point
from .saddle import Saddle
from .stationary import Stationary


def run(model: Model, points: Sequence[Point]) -> Record:
    dof, record = model.dof, Record("point")
    lost = Stationary(np.full(dof, np.nan), np.nan, np.full(dof, np.nan), np.full((dof, dof), np.nan), np.nan)
    saddles = [model.saddle(point) for point in points]
    found = [saddle.point if saddle else lost for saddle in saddles]
    frequencies = [saddle.modes.frequencies if saddle else lost.curvatures for saddle in saddles]
    record.attrs["swept"] = json.dumps(model.potential.swept)
    record.add("coordinate", "coordinate", model.potential.coordinates, "coordinate")
    record.add("mass", "coordinate", model.potential.masses, "mass")
    record.column("swept_value", np.reshape(points, (len(points), -1)), "swept parameters", "swept")
    record.column("saddle", [s.position / model.scale for s in found], "position of the saddle", "coordinate")
    record.column("saddle_energy", [s.energy for s in found], "potential at the saddle")
    record.column("frequency", frequencies, "angular frequency; mode 0 is unstable", "mode")
    record.column("position", [s.position for s in found], "mass-weighted position of the saddle", "coordinate")
    record.column("curvature", [s.curvatures for s in found], "eigenvalue of the mass-weighted Hessian", "mode")
    record.column("direction", [s.modes for s in found], "mass-weighted normal mode", "mode coordinate")
    record.column("length", [s.length for s in found], "mass-weighted range of the harmonic approximation")
    notes = [model.saddle_note(point, saddle) for point, saddle in zip(points, saddles, strict=True)]
    record.column("note", np.array(notes, object), "what the user should be told")
    return record


def saddles(model: Model, record: Record) -> dict[Point, Saddle | None]:
    """What `run` stored, ready to compute with."""
    result: dict[Point, Saddle | None] = {}
    for i, values in enumerate(record["swept_value"].tolist()):
        energy, length = float(record["saddle_energy"][i]), float(record["length"][i])
        found = Stationary(record["position"][i], energy, record["curvature"][i], record["direction"][i], length)
        result[tuple(values)] = model.saddle(tuple(values), found) if math.isfinite(energy) else None
    return result
