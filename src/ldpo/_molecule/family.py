"""The instantons of one isotopologue, followed from the saddle to the cold. They do not depend on the temperatures.

Each is solved in a tube round its predicted path, and again in a tube round the result, until it stays where the
calculator was called. True Hessians are added until the library's doubt of ln k is small.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._model.status import Status, Verdict
from .._rates.instanton import Instanton, log_two_sinh
from .beads import Beads, solver, steps_for
from .constants import BOLTZMANN, HBAR
from .hessians import Library
from .reaction import Reaction
from .transverse import Across
from .tube import Tube

_NEWTON_STEPS = 20
_SETTLED = 1e-7  # of the path's length
_LONGEST_MOVE = 0.15  # of it, in one of Newton's steps
_ROUNDS = 7  # of calls, for one instanton
_NODES = (9, 11, 13, 17, 21, 27, 33)
_MOST_HESSIANS = 6  # for one instanton, in one round
_WORTH_A_HESSIAN = 0.15  # the share of the variance that it must remove
_FAR_OFF = 30  # times the goal
_TWO_TERMS = 4  # by so much the error of a series falls with two more terms, at least
_HALVINGS = 4
_MOST_MEMBERS = 40
_BELOW_THE_SADDLE = 0.01  # of the barrier: a path whose top is lower passes another saddle
COHERENT = 0.25  # quanta above both wells, as in `_instantons/tunnelling.py`


@dataclass(frozen=True)
class Goals:
    stride: float  # from one instanton to the next, in `Family.place`
    off_path: float  # action in ħ, that rests on the library
    action: float  # its error from the interpolation along the path, in ħ
    hessians: float  # their error in ln k


FOR_RATES = Goals(stride=0.25, off_path=0.01, action=0.02, hessians=0.033)


class Lost(Exception):
    """Newton's method found no path."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Member(Instanton):
    beads: Beads
    tangent: tuple[Array, float]  # the change of the beads and of ln T with the place
    exponents: Array  # the u_j
    log_rotation: float  # as in `Sample`
    energies: Array  # at the beads
    error: float  # of ln k


class Refiner:
    """What the calculator has told of one isotopologue's paths so far."""

    def __init__(self, reaction: Reaction, masses: Array, goals: Goals) -> None:
        self.reaction = reaction
        self.space = reaction.space(masses)
        self.goals = goals
        surface = reaction.surface
        self.library = Library.of(surface.freedom, surface.quick_noise, reaction.saddle)
        for reactant in reaction.reactants if len(reaction.reactants) == 1 else ():
            self.library = self.library.with_one(reactant.spot.x, reactant.spot.hessian)
        squares, self.modes = self.space.modes(reaction.saddle.x, reaction.saddle.hessian)
        self.frequencies = np.sqrt(np.abs(squares))  # of the saddle, the unstable one first
        self.nodes = _NODES[0]
        self.can_improve = True  # whether one more true Hessian would have helped the last path

    def tube_round(self, beads: Beads) -> Tube:
        return Tube.round(beads.q, self.nodes, self.reaction.surface, self.space, self.library, self.reaction.zero)

    def with_enough_steps(self, beads: Beads) -> Beads:
        return beads.with_steps(steps_for(beads.duration, self.frequencies[0], self.frequencies.max()))

    def add_hessians(self, beads: Beads, period: float) -> float:
        """For a path that is run through in this time. Returns the doubt that is left."""
        omegas = self.frequencies[1:]

        def widths(hessians: Array) -> Array:
            """Over √ħ. A mode is nowhere much wider than the saddle's softest, as the path does not linger there."""
            squares, modes = np.linalg.eigh(self.space.hessian(hessians))
            local = np.sqrt(np.maximum(np.abs(squares), omegas[0] ** 2 / 2))[:, None]
            return np.asarray(self.space.jacobian @ modes / np.sqrt(2 * local * np.tanh(local * period / 2)))

        x = self.space.x(beads.q)
        times = np.full(len(x), period / (len(x) - 1))
        times[[0, -1]] /= 2
        for added in range(_MOST_HESSIANS + 1):
            doubt, best, gain = self.library.doubt(x, times, widths) if omegas.size else (0.0, 0, 0.0)
            self.can_improve = gain > _WORTH_A_HESSIAN
            if doubt < self.goals.hessians or not self.can_improve or added == _MOST_HESSIANS:
                break
            self.library = self.library.with_one(x[best], self.reaction.surface.quick_hessian(x[best]))
        return doubt

    def errors_of(self, beads: Beads, tube: Tube, period: float) -> tuple[float, float]:
        """In ħ: the action that rests on the library, and that which the last terms of the series change."""
        local = tube.at(beads.q)
        off_path = float(np.abs(local.off_path).mean()) * period / HBAR
        change = abs(float((local.energy - tube.coarser().at(beads.q).energy).mean()))
        return off_path, (change + tube.roughness / 4) * period / HBAR

    def check_the_top(self, tube: Tube) -> None:
        reaction = self.reaction
        depth = reaction.saddle.energy - reaction.zero - tube.highest
        if depth > _BELOW_THE_SADDLE * (reaction.saddle.energy - reaction.floor) + 5 * reaction.surface.noise.energy:
            raise Verdict(Status.OTHER_SADDLE, depth=depth)

    def noise_of(self, period: float) -> float:
        """In ln k, from the energies of the path and of the reactant."""
        return 1.5 * self.reaction.surface.noise.energy * period / HBAR

    def more_nodes(self, error: float, tube: Tube, period: float) -> bool:
        """Takes them from now on, unless the last terms of the series are noise already."""
        noise = self.reaction.surface.noise.force * np.linalg.norm(self.space.jacobian) * math.sqrt(2 / self.nodes)
        is_noise = np.linalg.norm(tube.gradient[-2:], axis=1).max() < 2 * noise
        is_needed = error > self.goals.action + self.noise_of(period) and not is_noise and self.nodes < _NODES[-1]
        self.nodes = _NODES[_NODES.index(self.nodes) + is_needed]
        return is_needed


class Family:
    def __init__(self, reaction: Reaction, masses: Array, goals: Goals, leader: Family | None = None) -> None:
        """It uses the Hessians that the `leader` has by the time of its next instanton."""
        self.reaction = reaction
        self.refiner = Refiner(reaction, masses, goals)
        self.space = self.refiner.space
        self.frequencies = self.refiner.frequencies
        self.members: list[Member] = []
        self.ending: Verdict | None = None  # why there are no more
        self._libraries: list[Library] = []  # after each member
        self._leader = leader
        self._stride = goals.stride

    @property
    def top_period(self) -> float:
        return 2 * math.pi / float(self.frequencies[0])

    @property
    def top_energy(self) -> float:
        return self.reaction.saddle.energy - self.reaction.zero

    @property
    def whole_action(self) -> float:
        """The largest W, if the barrier were a cubic. That is known before any instanton is."""
        return 1.2 * math.sqrt(2 * abs(self.reaction.saddle.energy - self.reaction.floor)) * self._length

    @cached_property
    def _length(self) -> float:
        """Roughly that of the longest instanton: as for a cubic barrier, from its curvature or its wells."""
        reaction = self.reaction
        height = reaction.saddle.energy - reaction.floor
        by_curvature = 3 * math.sqrt(2 * max(height, 1e-6)) / float(self.frequencies[0])
        ends = (self.space.freedom.aligned(end.x, reaction.saddle.x, self.space.masses)[0] for end in reaction.ends)
        by_the_wells = sum(float(np.linalg.norm(self.space.q(x) - self.space.q(reaction.saddle.x))) for x in ends)
        return min(by_curvature, by_the_wells)

    def place(self, beads: Beads) -> float:
        """It grows along the family: at first with the path's length, and beside a well with its period."""
        return (
            math.log(2 * beads.duration / self.top_period)
            + float(np.linalg.norm(beads.q[-1] - beads.q[0])) / self._length
        )

    def has(self, index: int) -> bool:
        """Whether the family reaches so far. It is followed as needed."""
        while len(self.members) <= index and not self.ending:
            try:
                self._extend()
            except Verdict as verdict:
                self.ending = verdict
        return index < len(self.members)

    def _predicted(self) -> Beads:
        if self.members:
            last = self.members[-1]
            return Beads(
                last.beads.q + self._stride * last.tangent[0],
                last.beads.duration * math.exp(self._stride * last.tangent[1]),
            )
        mode = self.refiner.modes[:, 0]
        saddle = self.space.q(self.reaction.saddle.x)
        mode = mode * np.sign(mode @ (self.space.q(self.reaction.ends[1].x) - self.space.q(self.reaction.ends[0].x)))
        swing = -np.cos(np.linspace(0, math.pi, 33)) * self._stride * self._length / 2
        return Beads(saddle + swing[:, None] * mode, self.top_period / 2)

    def _extend(self) -> None:
        index = len(self.members)
        if index == _MOST_MEMBERS:
            raise self.ends_here("colder ones were not tried")
        if self._leader and (self._leader.has(index) or self._leader.members):
            known = self._leader._libraries
            self.refiner.library = self.refiner.library.joined(known[min(index, len(known) - 1)])
        for _ in range(_HALVINGS):
            try:
                member = self._refined(self.refiner.with_enough_steps(self._predicted()))
                break
            except Lost:
                self._stride /= 2
        else:
            raise self.ends_here("Newton's method finds no colder one")
        self._stride = min(1.5 * self._stride, self.refiner.goals.stride)
        self.members.append(member)
        self._libraries.append(self.refiner.library)

    def ends_here(self, cause: str) -> Verdict:
        period = self.members[-1].period if self.members else self.top_period
        return Verdict(
            Status.FAMILY_ENDS, f"The instantons were followed down to {HBAR / BOLTZMANN / period:.4g} K: {cause}."
        )

    def _refined(self, beads: Beads) -> Member:
        refiner = self.refiner
        place = (self.place(self.members[-1].beads) if self.members else 0.0) + self._stride
        before = math.inf
        for rounds_left in reversed(range(_ROUNDS)):
            tube = refiner.tube_round(beads)
            beads = self._solved(beads, tube, place)[0]
            period = 2 * beads.duration
            off_path = refiner.errors_of(beads, tube, period)[0]
            if (
                off_path > _FAR_OFF * refiner.goals.off_path and rounds_left == _ROUNDS - 1
            ):  # too far for a Hessian to help
                continue
            doubt = refiner.add_hessians(beads, period)
            beads = self._solved(beads, tube.moved_onto(beads.q, refiner.library), place)[0]
            off_path, along = refiner.errors_of(beads, tube, period)
            has_settled = off_path < refiner.goals.off_path or off_path > before / 2
            before = off_path
            lacks_hessians = doubt > 2 * refiner.goals.hessians and refiner.can_improve
            if rounds_left and (refiner.more_nodes(along, tube, period) or not has_settled or lacks_hessians):
                continue
            if off_path > _FAR_OFF * refiner.goals.off_path:
                break
            refiner.check_the_top(tube)
            member, by_gradients = self._measured(beads, tube, place)
            if (
                not member.action > (self.members[-1].action - HBAR / 10 if self.members else 0)
                or member.energy > self.top_energy
            ):
                break
            if not (rounds_left and refiner.more_nodes(by_gradients, tube, period)):
                return replace(
                    member,
                    error=math.hypot(member.error, by_gradients, off_path / 2, along, doubt, refiner.noise_of(period)),
                )
        raise Lost

    def _solved(self, beads: Beads, tube: Tube, place: float) -> tuple[Beads, tuple[Array, float]]:
        """The instanton at this place, by Newton's method, and the tangent of the family there."""
        for _ in range(_NEWTON_STEPS):
            residuals, forces, blocks = beads.equations(tube)
            solve = solver(blocks)
            correction = solve(-residuals)
            by_period = solve(-2 * forces)  # the change with ln T
            chord = beads.q[-1] - beads.q[0]
            length = float(np.linalg.norm(chord))
            lengthens = [float(chord @ (one[-1] - one[0])) / length / self._length for one in (correction, by_period)]
            rate = 1 / (1 + lengthens[1])
            log_period = (place - self.place(beads) - lengthens[0]) * rate
            move = correction + log_period * by_period
            size = max(float(np.linalg.norm(move, axis=1).max()) / length, abs(log_period) / 2)
            if not math.isfinite(size):
                break
            share = min(1.0, _LONGEST_MOVE / (size + 1e-300))
            beads = Beads(beads.q + share * move, beads.duration * math.exp(share * log_period))
            if size < _SETTLED:
                return beads, (rate * by_period, rate)
        if size < 1e3 * _SETTLED:  # the tube's Hessian is not quite the derivative of its gradient
            return beads, (rate * by_period, rate)
        raise Lost

    def _on_beads(self, beads: Beads, tube: Tube, place: float) -> Member:
        beads, tangent = self._solved(beads, tube, place)
        period = 2 * beads.duration
        middles = beads.middles(tube)
        kinetic = (middles.velocity**2).sum(axis=1) / 2
        local = tube.at(beads.q)
        end = min((0, -1), key=lambda end: float(np.linalg.norm(local.gradient[end])))  # where no large terms cancel
        try:
            across = Across.of(middles, tube.generators, beads.step)
            exponents = across.exponents()
        except np.linalg.LinAlgError:
            raise Verdict(Status.SOFT_MODE, kelvin=HBAR / BOLTZMANN / period) from None
        # The rotation's classical partition function goes with det(inertia)^½, and the inertia is T over the turn.
        log_rotation = -np.linalg.slogdet(2 * across.turn @ self.space.inertia(self.reaction.saddle.x) / period)[1] / 2
        return Member(
            energy=float((middles.surface.energy - kinetic).mean()),
            period=period,
            action=2 * period * float(kinetic.mean()),
            period_slope=period * tangent[1] / float(local.gradient[end] @ tangent[0][end]),
            log_transverse=float(log_rotation - log_two_sinh(exponents / 2)),
            closure=0.0,
            beads=beads,
            tangent=tangent,
            exponents=exponents,
            log_rotation=float(log_rotation),
            energies=local.energy,
            error=0.0,
        )

    def _measured(self, beads: Beads, tube: Tube, place: float) -> tuple[Member, float]:
        """And the error of its prefactor from the series of the gradient.

        The transverse factor has an error of order h², so it is extrapolated from two numbers of beads.
        """
        moved = tube.moved_onto(beads.q, self.refiner.library)
        rough = self._on_beads(beads, moved, place)
        fine = self._on_beads(beads.with_steps(2 * len(beads.q) - 2), moved, place)
        gain = (fine.log_transverse - rough.log_transverse) / 3
        try:
            coarse = self._on_beads(beads, tube.coarser().moved_onto(beads.q, self.refiner.library), place)
            by_gradients = _log_prefactor(coarse) - _log_prefactor(rough)
        except (Lost, Verdict):
            by_gradients = 1.0
        member = replace(
            fine, log_transverse=fine.log_transverse + gain, log_rotation=fine.log_rotation + gain, error=abs(gain)
        )
        return member, abs(by_gradients) / _TWO_TERMS

    def quanta(self, member: Member, energy: float | None = None) -> Array:
        """For each end, its height h above the well on its side, in the ħω along the way d there: √(h·d²/2)/ħ.

        For an instanton of another `energy` near by, they go with the height.
        """
        quanta = []
        for side, end in enumerate(self.space.x(member.beads.q[[0, -1]])):
            bottom = self.reaction.bottoms[side]
            way = self.space.q(self.space.freedom.aligned(bottom.x, end, self.space.masses)[0]) - self.space.q(end)
            height = abs(member.energy + self.reaction.zero - bottom.energy)
            growth = 1.0 if energy is None else 1 + abs(energy - member.energy) / (height + 1e-300)
            quanta.append(
                growth * math.sqrt(height * float(way @ way) / 2) / HBAR if self.reaction.is_a_well(side) else math.inf
            )
        return np.array(quanta)


def _log_prefactor(member: Member) -> float:
    """Without the zero-point energy's share in a small change of the period."""
    return member.log_transverse + float(member.exponents.sum()) / 2 - math.log(abs(member.period_slope)) / 2
