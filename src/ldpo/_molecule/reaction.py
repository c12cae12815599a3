"""The saddle, the two ends of the way down from it, and the reactants: refined, and held against each other."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from .._arrays import Array
from .._model.status import Status, Verdict
from .constants import WAVENUMBER
from .optimise import Spot, made_positive, refined, walk
from .rigid import Space
from .surface import Surface, some_direction

FREE = 15 * WAVENUMBER  # a mode that is softer is a free motion
_PUSH = 0.08  # Å along the unstable mode, from where the way down starts
_LEVEL = 4e-3  # eV/Å: the way down has ended
_APART = 2.5  # Å that it has gone, after which the molecule has fallen apart
_SAME_SHAPE = 0.06  # Å, in any distance
_SAME_FRAGMENT = 0.15  # Å: in a complex each reactant is a little distorted
_SAME_ENERGY = 2e-3  # eV
_PLAIN = 0.2  # of the barrier: a well's own parabola rises higher by the saddle
_RELABELLED = "minimum: the saddle leads to it with like atoms exchanged, and that form is used"
_BOND = 30.0  # eV/Å², as a first guess of every curvature


@dataclass(frozen=True, eq=False)
class Reactant:
    surface: Surface
    spot: Spot
    atoms: slice  # among the saddle's moving ones

    def space(self, masses: Array) -> Space:
        return Space(self.surface.freedom, masses[self.atoms], self.spot.x)


def frequencies(space: Space, spot: Spot) -> Array:
    """In rising order. An imaginary one is negative."""
    squares = space.modes(spot.x, spot.hessian)[0]
    return np.asarray(np.sign(squares) * np.sqrt(np.abs(squares)))


def check_rank(key: str, space: Space, spot: Spot, rank: int) -> None:
    if not spot.is_stationary:
        raise Verdict(
            Status.NO_SADDLE, f"{key}: its forces did not fall to 0. Give a better geometry, or a tighter SCF."
        )
    omegas = frequencies(space, spot)
    imaginary = omegas[omegas < -2 * FREE]
    if len(imaginary) != rank:
        listed = ", ".join(f"{-omega / WAVENUMBER:.0f}i" for omega in imaginary) or "none"
        cure = "Break its symmetry a little" if len(imaginary) > rank else "Give a geometry nearer to the barrier's top"
        raise Verdict(
            Status.NO_SADDLE,
            f"{key}: it must have {rank} imaginary frequencies, but has these in cm⁻¹: {listed}. {cure}.",
        )


def _minimum(surface: Surface, x: Array, hessian: Array, masses: Array) -> Spot:
    """A symmetric start may lead to a saddle between two minima. Then it goes on to one of those."""
    for _ in range(3):
        spot = refined(surface, x, hessian, 0)
        space = Space(surface.freedom, masses, spot.x)
        squares, modes = space.modes(spot.x, spot.hessian)
        if not (squares < -((2 * FREE) ** 2)).any():
            break
        downhill = space.jacobian @ modes[:, 0]
        x = spot.x + 2 * _PUSH * downhill / np.linalg.norm(downhill)
        hessian = made_positive(spot.hessian)
    return spot


@dataclass(frozen=True, eq=False)
class Reaction:
    """Its properties make calls, and raise a `Verdict` if the geometries will not do."""

    surfaces: Sequence[Surface]  # the saddle's, and those of two reactants
    guesses: Sequence[Any]  # of the reactants, as Atoms
    masses: Array  # of the first isotopologue
    _wells: dict[int, Spot] = field(default_factory=dict)

    @property
    def surface(self) -> Surface:
        return self.surfaces[0]

    def space(self, masses: Array) -> Space:
        return Space(self.surface.freedom, masses, self.saddle.x)

    @cached_property
    def saddle(self) -> Spot:
        guess = self.surface.species.guess
        if not self.surface.freedom.internal(guess).size:
            raise Verdict(Status.NO_SADDLE, "saddle: nothing in it can move but the whole. Give all its atoms.")
        spot = refined(self.surface, guess, self.surface.hessian(guess), 1)
        check_rank("saddle", Space(self.surface.freedom, self.masses, spot.x), spot, 1)
        return spot

    @cached_property
    def ends(self) -> list[Spot]:
        """Roughly where the way down ends, against the unstable mode and along it."""
        space = self.space(self.masses)
        mode = space.jacobian @ space.modes(self.saddle.x, self.saddle.hessian)[1][:, 0]
        mode *= np.sign(mode @ some_direction(len(mode), 2)) / np.linalg.norm(mode)
        shapes = self.surface.freedom.internal(self.saddle.x)
        aside = shapes @ shapes.T @ some_direction(len(mode), 3) / 20  # off any plane of symmetry

        def is_apart(x: Array) -> bool:
            return bool(np.abs(x - self.saddle.x).max() > _APART)

        starts = (self.saddle.x + _PUSH * (sign * mode + aside) for sign in (-1, 1))
        ends = [walk(self.surface, x, made_positive(self.saddle.hessian), 0, _LEVEL, is_apart) for x in starts]
        guess = self.surface.species.guess
        if any(self._apart(guess, end.x) < self._apart(guess, self.saddle.x) / 2 for end in ends):
            text = "saddle: it lies in a well, far from the saddle that it leads to. Give one near the barrier's top."
            raise Verdict(Status.NO_SADDLE, text)
        return ends

    def _apart(self, x: Array, other: Array) -> float:
        return float(np.linalg.norm(self.surface.freedom.aligned(x, other)[0] - other))

    def well(self, side: int) -> Spot:
        """That end as a minimum, with its true Hessian."""
        if side not in self._wells:
            self._wells[side] = _minimum(self.surface, self.ends[side].x, self.ends[side].hessian, self.masses)
        return self._wells[side]

    def _distances(self, x: Array) -> Array:
        """Between all atoms, the fixed ones too. In an outer field the positions themselves stand in."""
        atoms = self.surface.species.atoms.copy()
        if not (self.surface.freedom.slides.shape[1] == 3 or atoms.pbc.any()):
            return self.surface.freedom.aligned(x, self.saddle.x)[0]
        atoms.positions = self.surface.species.whole(x).reshape(-1, 3)
        moving = self.surface.species.moving
        return np.concatenate([atoms.get_distances(i, range(len(atoms)), mic=atoms.pbc.any()) for i in moving])

    def _unlikeness(self, x: Array, other: Array) -> float:
        return float(np.abs(self._distances(x) - self._distances(other)).max())

    def _is_level(self, spot: Spot, other: Spot) -> bool:
        return abs(spot.energy - other.energy) < _SAME_ENERGY + 5 * self.surface.noise.energy

    def _is_a_relabelling(self, spot: Spot, other: Spot) -> bool:
        """Whether they are the same but for the order of like atoms, as after the turn of a methyl group."""
        own, others = (np.sort(self._distances(one.x)) for one in (spot, other))
        return self._is_level(spot, other) and bool(np.abs(own - others).max() < _SAME_SHAPE)

    def _guess_beside_the_saddle(self) -> Array:
        from ase.geometry import find_mic

        species = self.surface.species
        x = self.guesses[0].positions[species.moving]
        if species.atoms.pbc.any() and not self.surface.freedom.turns:
            beside = self.saddle.x.reshape(-1, 3)
            x = beside + find_mic(x - beside, species.atoms.cell, species.atoms.pbc)[0]
        return self.surface.freedom.aligned(x.ravel(), self.saddle.x)[0]

    def _side_of_one_reactant(self) -> tuple[int, str]:
        freedom = self.surface.freedom
        guess = self._guess_beside_the_saddle()

        def distance(side: int) -> tuple[float, float]:
            """Mirror images, as ammonia's two wells, have the same distances."""
            x = self.ends[side].x
            return self._unlikeness(x, guess) // 0.5, self._apart(guess, x)

        sides = sorted((0, 1), key=distance)
        nearest = self.ends[sides[0]]
        if self._apart(guess, self.saddle.x) < min(self._apart(guess, end.x) for end in self.ends) / 2:
            raise Verdict(
                Status.WRONG_MINIMUM, "minimum: it lies at the saddle, and so in neither well. Give the reactant."
            )
        start = freedom.aligned(guess, nearest.x)[0]
        is_near = np.abs(start - nearest.x).max() < 0.4
        given = walk(self.surface, start, nearest.hessian if is_near else _BOND * np.eye(len(start)), 0, _LEVEL / 10)
        for side in sides:
            well = self.well(side) if self.ends[side].is_stationary else None
            if well and self._is_level(well, given) and self._unlikeness(well.x, given.x) < _SAME_SHAPE:
                return side, ""
        given = _minimum(self.surface, given.x, given.hessian, self.masses)
        for side in (side for side in sides if self.ends[side].is_stationary):
            if self._is_a_relabelling(self.well(side), given):
                return side, _RELABELLED
        heights = " and ".join(f"{end.energy - given.energy:.3f}" for end in self.ends)
        raise Verdict(Status.WRONG_MINIMUM, ends=f"at {heights} eV above it")

    @cached_property
    def _fragments(self) -> list[Reactant]:
        reactants = []
        first = 0
        for surface in self.surfaces[1:]:
            x = surface.species.guess
            atoms = slice(first, first := first + len(x) // 3)
            if surface.freedom.slides.shape[1] < 3 or not self.surface.freedom.turns:
                raise Verdict(Status.NO_SADDLE, "minimum: two reactants must be free to move and turn. Give one.")
            reactants.append(Reactant(surface, _minimum(surface, x, _BOND * np.eye(len(x)), self.masses[atoms]), atoms))
        return reactants

    def _side_of_two_reactants(self) -> tuple[int, str]:
        def distortion(side: int) -> float:
            positions = self.ends[side].x.reshape(-1, 3)
            changes = [pdist(positions[one.atoms]) - pdist(one.spot.x.reshape(-1, 3)) for one in self._fragments]
            return float(np.abs(np.concatenate(changes)).max(initial=0))

        def bonds_only(side: int) -> float:
            """Without the distances that a turn about a bond changes."""
            positions = self.ends[side].x.reshape(-1, 3)
            own = np.concatenate([pdist(one.spot.x.reshape(-1, 3)) for one in self._fragments])
            there = np.concatenate([pdist(positions[one.atoms]) for one in self._fragments])
            return float(np.abs(own - there)[np.minimum(own, there) < 2.0].max(initial=0))

        side = min(
            (0, 1), key=lambda side: (bonds_only(side) > _SAME_FRAGMENT, distortion(side), -self.ends[side].energy)
        )
        if bonds_only(side) > _SAME_FRAGMENT:
            raise Verdict(Status.WRONG_MINIMUM, ends="with other bonds than the two reactants have, atom for atom")
        return side, ""

    @cached_property
    def _match(self) -> tuple[int, str]:
        return self._side_of_two_reactants() if len(self.guesses) == 2 else self._side_of_one_reactant()

    @property
    def side(self) -> int | None:
        """Which end is the reactant's."""
        return self._match[0] if self.guesses else None

    @property
    def note(self) -> str:
        is_partly_free = 0 < self.surface.freedom.slides.shape[1] < 3
        free = "saddle: along some axes a shift of the whole leaves the energy as it is, so they are left out"
        return "\n".join(filter(None, [self._match[1] if self.guesses else "", free * is_partly_free]))

    @cached_property
    def reactants(self) -> list[Reactant]:
        if self.side is None:
            return []
        found = (
            self._fragments if len(self.guesses) == 2 else [Reactant(self.surface, self.well(self.side), slice(None))]
        )
        for one in found:
            check_rank("minimum", one.space(self.masses), one.spot, 0)
        return found

    @cached_property
    def zero(self) -> float:
        """Of the energies in the results: the reactants', or else that of the higher end."""
        return math.fsum(one.spot.energy for one in self.reactants) if self.guesses else self.floor

    @cached_property
    def bottoms(self) -> list[Spot]:
        """The ends, refined where that is needed anyway. Two reactants lie at their end, unless a complex is lower."""
        ends = list(self.ends)
        if self.side is not None:
            own = ends[self.side]
            is_bimolecular = len(self.reactants) == 2
            ends[self.side] = (
                replace(own, energy=min(own.energy, self.zero)) if is_bimolecular else self.well(self.side)
            )
        return ends

    def is_a_well(self, side: int) -> bool:
        """Where the molecule falls apart, the way down ends on a plain, or in a complex that holds next to nothing."""
        end = self.ends[side]
        shapes = self.surface.freedom.internal(end.x)
        way = shapes @ shapes.T @ (self.surface.freedom.aligned(self.saddle.x, end.x)[0] - end.x)
        is_apart = side == self.side and len(self.reactants) == 2 and end.energy > self.zero - _SAME_ENERGY
        return (
            end.is_stationary
            and not is_apart
            and way @ end.hessian @ way / 2 > _PLAIN * (self.saddle.energy - end.energy)
        )

    @property
    def floor(self) -> float:
        """No instanton lies below the higher end."""
        return max(end.energy for end in self.bottoms)
