"""Stage `branches`: every orbit on the saddle's branches at each energy, their bifurcations, and the bottleneck."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import label

from .._arrays import Array, groups
from .._bifurcation.branch import Branch
from .._bifurcation.locate import Bifurcation, all_bifurcations, leading_index
from .._bifurcation.tree import Tree, energies_of, same_orbit
from .._config.schema import Branches, DividingSurface
from .._maps.cut import leading_coordinates
from .._model.model import Model
from .._model.saddle import Saddle
from .._orbit.arcs import Arcs
from .._orbit.certify import certify, refine
from .._orbit.chain import no_orbits
from .._orbit.family import solve_near
from .._orbit.floquet import log_multipliers
from .._orbit.results import withhold_failed
from .._orbit.shooting import at_energy
from .._store.record import Record
from . import bottleneck
from .survey import default_box

_SAME_ACTION = 1e-8  # images under a symmetry share the bottleneck
_MESH = 160
_OVERSHOOT = 1.5  # a side branch is followed this far beyond the reach, since it may fold back into it


@dataclass(frozen=True)
class _UpToEnergy:
    """The scope of one side of the saddle."""

    saddle_energy: float
    reach: float  # the distance of the furthest energy from the saddle's
    depth: int
    max_branches: int
    longest_stride: float = 0.2

    def includes(self, energies: Array | float) -> Array:
        return np.abs(np.subtract(energies, self.saddle_energy)) <= self.reach * (1 + 1e-12)

    def is_enough(self, branch: Branch, is_side: bool) -> bool:
        return branch.family.anchors[-1].excess > self.reach * (_OVERSHOOT if is_side else 1)

    def bifurcations(self, branch: Branch) -> list[Bifurcation]:
        return all_bifurcations(branch)

    def leaves_at(self, point: Bifurcation, depth: int) -> bool:
        return depth < self.depth and bool(self.includes(point.energy))


_Side = tuple[Tree, _UpToEnergy]


def _sides(
    model: Model, saddle: Saddle, totals: Array, settings: Branches, advance: Callable[[int], object]
) -> tuple[list[_Side], Array | None]:
    """And the reaction path, where there is a bottleneck to look for."""
    top, sides, path = saddle.point.energy, [], None
    for sign, given, default in ((1, settings.max_energy, totals.max()), (-1, settings.min_energy, totals.min())):
        furthest = float(default if given is None else model.total_energy(saddle, given))
        if sign * (furthest - top) > 0 and (model.dof > 1 if sign > 0 else saddle.dynamics.reversible):
            scope = _UpToEnergy(top, abs(furthest - top), settings.depth, settings.max_branches)
            sides.append((tree := Tree(saddle, sign, scope, advance), scope))
            tree.follow_families()
            if sign > 0 and model.dof == 2 and saddle.dynamics.reversible:
                box = default_box(saddle, furthest, model.box("branches", settings.window))
                path = bottleneck.reaction_path(saddle, box)
                for arcs in bottleneck.wall_to_wall(saddle, furthest, box, path):
                    tree.adopt(arcs)
    return sides, path


def _shortcomings(tree: Tree, zero: float) -> Iterator[str]:
    """What the search has left out. `zero` is that of the user's energies."""
    if tree.is_full:
        yield f"stopped at the limit of {tree.scope.max_branches} branches; see branches.max_branches"
    else:
        yield from (f"could not switch onto a branch at E = {point.energy - zero:.9g}" for point in tree.unexplored)
    for limb, branch in tree.branches():
        if (ending := branch.family.ending) and ending.is_limit:
            yield f"branch {limb.number} ends at E = {energies_of(branch.family)[-1] - zero:.9g}: {ending.cause}"


def _orbits(
    model: Model, side: _Side, totals: Array, path: Array | None, notes: list[str]
) -> Iterator[tuple[dict[str, Any], Arcs]]:
    (tree, scope), tolerances = side, model.settings.tolerances
    wanted, zero = np.flatnonzero(scope.includes(totals)), model.total_energy(tree.saddle, 0.0)
    for limb, branch in tree.branches():
        for sketch in branch.family.crossings(totals[wanted]):
            solved, converged = solve_near(sketch.arcs, totals[wanted[sketch.index]])
            index = wanted[sketch.index[converged]]
            if lost := totals[wanted[sketch.index[~converged]]].tolist():
                notes.append(f"branch {limb.number} did not converge at E = {lost[0] - zero:.9g}")
            for some, arcs in refine(solved[converged], at_energy, totals[index], tolerances.closure):
                result = certify(arcs, totals[index[some]], tree.saddle, tolerances, count=model.settings.samples)
                if path is not None and tree.sign > 0:
                    divides = bottleneck.crosses_once(path, arcs)
                else:
                    divides = np.full(len(arcs), limb.number == 1 and arcs.closed and model.dof == 2)
                for i, row in enumerate(index[some].tolist()):
                    labels = {"place": row, "branch": limb.number, "mode": branch.family.mode, "bottleneck": divides[i]}
                    yield {name: values[i] for name, values in result.items()} | labels, arcs[i : i + 1]


def _orbit_rows(model: Model, sides: list[_Side], energies: Array, totals: Array, path: Array | None) -> Record:
    found: dict[int, list[tuple[dict[str, Any], Arcs]]] = {}
    notes: list[str] = []
    for side in sides:
        notes += _shortcomings(side[0], float(model.total_energy(side[0].saddle, 0.0)))
        for row, arcs in _orbits(model, side, totals, path, notes):
            others = found.setdefault(row.pop("place"), [])
            if not any(same_orbit(arcs, other) for _, other in others):
                others.append((row, arcs))
    rows = [
        (place, row)
        for place in sorted(found)
        for row, _ in sorted(found[place], key=lambda own: (own[0]["branch"], own[0]["period"]))
    ]
    record = no_orbits(model.settings, model.dof)
    record = record.only(name for name in record.variables if not name.startswith(("rung_", "swept"))).blank_rows(
        len(rows)
    )
    record.column("branch", np.zeros(len(rows), int), "number of the branch; that of its mode for the saddle's own")
    record.column("bottleneck", np.zeros(len(rows), bool), "whether it has the least action of the dividing orbits")
    record = record.only(sorted(record.variables, key=lambda name: name == "log_multiplier_error"))  # the newest
    for i, (place, row) in enumerate(rows):
        kind, top = "classical" if row["mode"] else "instanton", sides[0][1].saddle_energy
        record.put(
            i, row | {"energy": energies[place], "total_energy": totals[place], "saddle_energy": top, "kind": kind}
        )
    record["found_by"][:] = "continuation"
    record.attrs["notes"] = "\n".join(f"branches: {note}" for note in dict.fromkeys(notes))
    withhold_failed(record)
    record["bottleneck"][record["status"] != "ok"] = False
    for same in groups(record["energy"]):
        least = record["action"][same][record["bottleneck"][same]].min(initial=np.inf)
        record["bottleneck"][same] &= record["action"][same] <= least * (
            1 + np.fmax(_SAME_ACTION, record["accuracy"][same])
        )
    return record


def _table(rows: str, entries: list[tuple[Any, ...]], columns: dict[str, tuple[type, str]]) -> Record:
    record = Record(rows)
    for k, (name, (kind, meaning)) in enumerate(columns.items()):
        record.column(name, np.array([entry[k] for entry in entries], kind), meaning)
    return record


_BIFURCATION = {
    "branch": (int, "number of the branch that it lies on"),
    "energy": (float, "energy, measured as the config's are"),
    "kind": (object, "fold, branch_point, period_doubling or torus"),
    "period": (float, "shortest period of the orbit there"),
    "action": (float, "its integral of p dq"),
    "stability_index": (float, "(m + 1/m)/2 of the multiplier m that crosses"),
}
_CURVE = {name: own for name, own in _BIFURCATION.items() if name != "kind"} | {"stretch": (int, "of one line")}


def _diagram(sides: list[_Side], zero: float) -> tuple[Record, Record]:
    """The bifurcations, and the branches as lines through them and the anchors, with their leading index."""
    points: list[tuple[Any, ...]] = []
    lines: list[tuple[Any, ...]] = []
    for tree, scope in sides:
        rate = tree.saddle.modes.frequencies.max()
        for limb in tree.limbs:
            for branch, found in zip(limb.halves, limb.points, strict=True):
                periods = [anchor.period for anchor in branch.family.anchors]
                leading = leading_index(branch.log_multipliers())
                anchors = zip(energies_of(branch.family) - zero, periods, branch.actions(), leading, strict=True)
                line: list[tuple[float, Any]] = list(enumerate(anchors))
                for point in found:
                    entry = point.energy - zero, point.arcs.period[0], point.arcs.action(point.arcs.trace())[0]
                    line.append((point.place, (*entry, leading_index(log_multipliers(point.arcs, rate))[0])))
                    if scope.includes(point.energy):
                        points.append((limb.number, entry[0], point.kind, *entry[1:], point.stability_index))
                lines += [(limb.number, *entry, len(lines)) for _, entry in sorted(line)]
    return _table("bifurcation", sorted(points), _BIFURCATION), _table("anchor", lines, _CURVE)


def _backdrop(model: Model, saddle: Saddle, orbits: Record) -> Record:
    """The potential round the orbits, in the plane of the two leading coordinates."""
    record, shown = Record("backdrop"), leading_coordinates(saddle)
    positions = np.vstack([*orbits["position"][orbits["status"] == "ok"] * saddle.scale, saddle.point.position])[
        :, shown
    ]
    margin = 0.15 * np.ptp(positions, axis=0).max() or saddle.point.length
    axes = np.linspace(positions.min(axis=0) - margin, positions.max(axis=0) + margin, _MESH).T
    mesh = np.tile(saddle.point.position, (_MESH, _MESH, 1))
    mesh[..., shown[0]], mesh[..., shown[-1]] = axes[0, :, None], axes[-1]
    furthest = orbits["total_energy"][np.argmax(np.abs(orbits["total_energy"] - saddle.point.energy))]
    potential = saddle.dynamics.energy(mesh)
    potential[~saddle.contains(mesh.reshape(-1, 1, model.dof)).reshape(potential.shape)] = np.nan
    basins, _ = label(potential < furthest)
    own = basins[tuple(np.abs(axes - saddle.point.position[shown, None]).argmin(axis=1)[[0, -1]])]
    potential[(basins > 0) & (basins != own) & (furthest > saddle.point.energy)] = np.nan  # behind a wall
    record.column("x", [axes[0] / saddle.scale[shown[0]]], "first axis of the plane", "i")
    record.column("y", [axes[-1] / saddle.scale[shown[-1]]], "second axis of the plane", "j")
    record.column("potential", [potential], "energy at rest", "i j")
    record.column("reach", [furthest], "furthest energy")
    record.add("shown", "shown_axis", shown, "indices of the coordinates that span the plane")
    record.add("saddle", "coordinate", saddle.point.position / saddle.scale, "the saddle")
    record.add("saddle_energy", "", saddle.point.energy, "potential at the saddle")
    record.add("effective", "", int(not model.is_bare), "1 if the potential is the energy at rest, not V")
    return record


@np.errstate(all="ignore")
def run(
    model: Model,
    saddle: Saddle | None,
    energies: Array,
    settings: Branches,
    dividing: DividingSurface | None,
    advance: Callable[[int], object] = lambda count: None,
) -> dict[str, Record]:
    """The tables `branches`, `bifurcations` and `dividing_surfaces`, and the figure's `curves` and `backdrop`."""
    model.require_continuation("branches")
    totals = model.total_energy(saddle, energies)
    sides, path = _sides(model, saddle, totals, settings, advance) if saddle else ([], None)
    orbits = _orbit_rows(model, sides, energies, totals, path)
    points, curves = _diagram(sides, float(model.total_energy(saddle, 0.0)))
    results = {"branches": orbits, "bifurcations": points, "curves": curves}
    if saddle and len(orbits):
        results["backdrop"] = _backdrop(model, saddle, orbits)
    if dividing:
        from . import surface

        results["dividing_surfaces"] = surface.of_bottlenecks(saddle, orbits, dividing)
    return results
