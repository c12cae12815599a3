"""The workflow's figures for the library's results."""

from __future__ import annotations

import io
import json
from functools import cached_property
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from .._config.schema import Branches, Map, Style, validate
from .._config.values import Section
from .._driven import snapshots, transition
from .._errors import InputError, suggestion
from .._figures import output
from .._figures.common import NothingToDraw
from .._maps import cut, layout, panels, portrait, valley_line
from .._model.points import Point, median_point
from .._store.record import Record, bundle, concatenate
from .._store.tables import at_parameters, result_name, swept_columns
from . import find
from .system import System

if TYPE_CHECKING:
    import xarray

# a data variable that tells the kind of result -> its table, and the figures of it with the default first
_KINDS = {
    "total": ("panels", ["map"]),
    "barrier_top": ("states", ["trajectory", "snapshots", "decay_rate"]),
    "flux": ("surfaces", ["dividing_surface", "manifolds"]),
    "tst_kq": ("rates", ["rates"]),
    "symmetry_class": ("cycles", ["cycles"]),
    "branch": ("branches", ["branches"]),
    "rung_tau": ("orbits", ["valley", "family", "phase_space", "sections", "convergence", "sweep"]),
}


class NotebookFigure(Figure):
    """Jupyter shows a plain Figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=120)
        return content.getvalue()


def _as_one_row(result: xarray.Dataset) -> xarray.Dataset:
    """Undo the selection of a single row."""
    return result.reset_coords().expand_dims("selected")


class _Inputs:
    """Each input of a figure, computed when it is asked for, by the stages that the workflow runs for it."""

    def __init__(self, system: System, result: xarray.Dataset, kind: str) -> None:
        self._system, self._model, self._result = system, system.model, result
        self._swept = self._model.potential.swept_values
        if kind != "panels":
            table = Record.from_xarray(result if result["system"].dims else _as_one_row(result), "system")
            setattr(self, kind, table)
            self._energies = list(dict.fromkeys(table["energy"].tolist())) if "energy" in table else []
            swept = [np.unique(table[name]).tolist() for name in swept_columns(table)]
        else:
            self._columns = list(layout.frame(self._stored(Map), self._swept, [0]).variables)[: len(self._swept)]
            swept = [result[name].values.ravel().tolist() for name in self._columns]
        if len(swept) != len(self._swept) or not all(swept):
            raise InputError("result: it is empty, or belongs to another system. Give what this system gave.")
        self.point: Point = median_point(swept)

    def _stored(self, section: type[Section]) -> Any:
        stored = json.loads(self._result.attrs["settings"])
        keys = {key: stored[key] for key in section.model_fields if key in stored}
        return validate(section, keys | ({"axes": dict(keys["axes"])} if section is Map else {}))

    @cached_property
    def _saddle(self) -> Any:
        return self._model.prepared(self.point, False).saddle(self.point)

    @cached_property
    def orbits(self) -> Record:
        return Record.from_xarray(find.find_orbits(self._system, self._energies, progress=False), "system")

    @cached_property
    def snapshots(self) -> Record:
        """With the keys of `driving` that the result was found with, and its first seed."""
        model, states = (
            self._model.driven_by(json.loads(self._result.attrs["settings"])["driving"]),
            vars(self)["states"],
        )
        return snapshots.run(model, self.point, states[result_name(states, "seed")][0])

    @cached_property
    def cut(self) -> Record:
        return cut.run(
            self._model.at(self.point), self._saddle, self.orbits.take(at_parameters(self.orbits, self.point))
        )

    @cached_property
    def valley_line(self) -> Record:
        return valley_line.run(self.cut)

    @cached_property
    def portrait(self) -> Record:
        return portrait.run(self._saddle, self.point, self.orbits, self._model.settings.grid)

    @cached_property
    def diagram(self) -> Record:
        return bundle(
            find.trace_branches(self._system, self._energies, self._stored(Branches), None, False, [self.point])[0]
        )

    @cached_property
    def panels(self) -> Record:
        model, settings, orbits = self._model, self._stored(Map), None
        chosen = self._result.sel(
            {n: v for n, v in zip(self._columns, self.point, strict=True) if n in self._result.dims}
        )
        name, driving = settings.level, model.settings.driving
        levels = panels.shown_levels(chosen[name].values.ravel().tolist()) if name else [np.nan]
        self._energies = levels if settings.solve else []
        if model.has_guess and driving and driving.has_trajectory and model.dof == 1:
            orbits = transition.run(model, self.point, driving.seeds[0], None)["transition_states"]
        elif model.has_guess and self._energies:
            orbits = self.orbits.take(at_parameters(self.orbits, self.point))
        rows = []
        for level in levels:
            one = chosen.sel({name: level}) if name in chosen.dims else chosen
            record, index = Record.from_xarray(one.expand_dims(name) if name else one), (0,) * bool(name)
            rows.append(panels.panel(record, index, settings, model.settings, self._system.coordinates, orbits))
        return panels.labelled(concatenate(rows), model.settings, self._swept)


def plot(system: System, result: Any, name: str | None = None, **style: Any) -> Figure:
    """One of the workflow's figures, for a result of this system. No global setting of Matplotlib changes.

    Orbits have the figures valley (the default), family, phase_space, sections, convergence and sweep; dividing
    surfaces have dividing_surface and manifolds; transition states have trajectory, snapshots and decay_rate.
    Other results have one. `style` takes the keys of `figures`.
    """
    result = result[0] if isinstance(result, tuple) else result
    variables = getattr(result, "data_vars", {})  # without the swept parameters, whose names are the user's
    known = "settings" in getattr(result, "attrs", {}) and ("status" in variables or "total" in variables)
    if not known or not (kinds := [kind for variable, kind in _KINDS.items() if variable in variables]):
        raise InputError("result: not one that can be drawn. Give what a find_ function or descriptor_map returned.")
    (kind, names), look = kinds[0], validate(Style, style)
    if (name := name or names[0]) not in names:
        raise InputError(f"name: this result has no figure '{name}'. {suggestion(name, names)}")
    if name in output.NEED_TWO_DOF and len(system.coordinates) < 2:
        raise InputError(f"name: '{name}' needs two degrees of freedom or more. Take 'valley' or 'family'.")
    if name == "manifolds" and len(system.coordinates) > 2:
        raise InputError("name: 'manifolds' needs just two degrees of freedom. Take 'dividing_surface'.")
    if name == "sweep" and len(system.model.points) < 2:
        raise InputError("name: 'sweep' needs a swept parameter. Give the System a list of values for one.")
    inputs = _Inputs(system, result, kind)
    try:
        needed = {key: getattr(inputs, key) for key in output.inputs_of(name)}
        figure = output.draw(name, needed, inputs.point, look, system.model.settings, system.coordinates)
    except NothingToDraw as reason:
        raise InputError(f"result: nothing to draw. {reason}") from None
    with matplotlib.rc_context(output.settings(look)):
        figure.draw_without_rendering()  # ticks take their look when they are first drawn
    figure.__class__ = NotebookFigure
    return figure
