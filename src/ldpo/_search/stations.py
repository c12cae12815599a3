"""Follow the descriptor's valley out of the saddle, station by station, with no shooting.

The minima at rest, over all energies, form one valley. A step extrapolates the last orbits in s = √|E - E‡|,
minimises the descriptor there, and reads the new orbit off the minimiser's trajectory. Where the stations
lie depends on the potential alone, never on the energies asked for.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._arrays import Array, groups, norm
from .._model.saddle import OUT_OF_BOUNDS, Ending, Saddle
from .instability import WEAKEST, Instability
from .minimise import Search
from .path import INTERVALS, Path, end_gap
from .relay import e_foldings_for, is_held, read_off
from .window import Expectation, Window, around

# Doubts and misses are distances between turning points, over the orbit's size.
_AIMED_DOUBT, _LARGEST_DOUBT = 0.03, 0.08  # well inside the window, whose half width is about 0.2
_SMALLEST_DOUBT = 1.5e-3  # the error of the stations themselves
_SMALLEST_DOUBT_IN_SPACE = 1e-2  # with several unstable directions the weakest is less well located
_SAME_CURVE = 1e-4  # branches that miss each other by less than this count as crossing
_STEADY = 1.5  # a growth rate that changes by a smaller factor between two stations is interpolated
_PERIOD_MISS = 0.25  # in its logarithm
_MOST_HALVINGS = 16
_HOPS = 2.0 ** np.arange(-7, 0.5, 0.5)  # of s: strides that may clear a stretch of stable orbits
_WEAK = 0.4  # ln|multiplier| below which a valley that began stronger counts as ended
_COARSE = 1.5  # times the step of the final search
_NEAR_A_WELL = 1e-3  # of the way from the saddle, in energy
_MOST_STATIONS = 150


@dataclass(frozen=True)
class Station:
    s: float
    path: Path  # one orbit
    instability: Instability
    symmetric: bool = False  # whether both ends feel the same force


def _interpolate(stations: Sequence[Station], s: Array) -> Path:
    """Lagrange's polynomial through the stations' states and log durations."""
    states, log_duration = np.zeros(1), np.zeros(1)
    for station in stations:
        weight = math.prod((s - other.s) / (station.s - other.s) for other in stations if other is not station)
        states = states + np.reshape(weight, (-1, 1, 1)) * (station.path.states - stations[-1].path.states)
        log_duration = log_duration + weight * np.log(station.path.duration)
    step = np.full(len(s), min(station.path.step[0] for station in stations[-2:]))
    return Path(stations[-1].path.dynamics, states + stations[-1].path.states, np.exp(log_duration), step)


class Stations:
    """The valley of one mode: 0 for the instantons, or 1 for the classical orbits of a plane."""

    def __init__(self, saddle: Saddle, mode: int) -> None:
        self.saddle, self.mode, self.dynamics = saddle, mode, saddle.moving(mode)
        point, dof = saddle.point, saddle.dynamics.dof
        frequencies = saddle.modes.frequencies
        frequency, others = frequencies[mode], np.delete(frequencies, mode)
        turn = math.pi * (1 if self.dynamics.reversible else 2)
        # The harmonic orbit at s = 1, about the saddle.
        self._harmonic = math.sqrt(2) / frequency * saddle.modes.swing(mode, np.linspace(0, turn, INTERVALS + 1))
        rest = np.tile(np.concatenate([point.position, np.zeros(dof)]), (1, INTERVALS + 1, 1))
        path = Path(self.dynamics, rest, np.array([turn / frequency]), np.array([0.25 / frequencies.max()]))
        exponents = 2 * math.pi * (others if dof > 1 else np.zeros(1)) / frequency
        with np.errstate(over="ignore"):
            strongest = np.sinh(exponents.max(keepdims=True) / 2) ** 2
        path = path if self.dynamics.is_separable else path.with_fitted_step()
        self.stations = [Station(0.0, path, Instability(strongest, exponents.min(keepdims=True), np.zeros(1)))]
        self.ending: Ending | None = None
        self._stride = 0.25 * point.length * frequency
        self._noise = _SMALLEST_DOUBT if dof < 3 else _SMALLEST_DOUBT_IN_SPACE
        self._weakest = float(np.clip(exponents.min() / 3, WEAKEST, _WEAK)) if dof > 1 else 0.0

    def energy(self, s: Array | float) -> Array:
        return self.saddle.point.energy + self.dynamics.sign * np.square(s)

    @np.errstate(all="ignore")
    def windows(self, energies: Array) -> Window:
        """About the orbit that the stations on either side let one expect; NaN beyond the last station."""
        s = np.sqrt(np.abs(energies - self.saddle.point.energy))
        while self.ending is None and self.stations[-1].s < s.max(initial=0):
            self._advance()
        after = np.searchsorted([station.s for station in self.stations], s)
        window = Window.empty(len(s), self.dynamics.dof)
        for some in groups(after):
            if after[some[0]] < len(self.stations):
                known = self.stations[: after[some[0]] + 1]
                path, doubt = self._estimate(known, known[-1].s - known[-2].s, s[some], energies[some])
                expected = self._expect(known[-2], known[-1], s[some], path, doubt)
                sound = np.flatnonzero(np.isfinite(doubt))
                if sound.size:
                    window.put(some[sound], around(path[sound], energies[some[sound]], expected[sound]))
        return window

    def _expect(self, a: Station, b: Station, s: Array, path: Path, doubt: Array) -> Expectation:
        """Of paths between two stations. Where the instability changes fast it is measured on each path."""
        first, second = a.instability, b.instability
        rates = [np.array([own.instability.strongest, own.instability.weakest]) / own.path.period for own in (a, b)]
        steady = first.sinh_squared * second.sinh_squared >= 0 and first.orientation * second.orientation >= 0
        if steady and (np.maximum(*rates) <= _STEADY * np.minimum(*rates)).all():
            share = (s - a.s) / (b.s - a.s)
            growth, weakest = rates[0] ** (1 - share) * rates[1] ** share
            return Expectation(growth, weakest, second.orientation + 0 * s, *self._bearings(doubt))
        return self._measure(path, doubt)

    def _measure(self, path: Path, doubt: Array) -> Expectation:
        """The growth is 0 where the orbit is too weakly unstable for a search."""
        found = path.instability()
        rate = np.where(found.weakest >= self._weakest, 1 / path.period, 0)
        return Expectation(found.strongest * rate, found.weakest * rate, found.orientation, *self._bearings(doubt))

    def _bearings(self, doubt: Array) -> tuple[Array, Array]:
        """How far off the orbit may be, and where a loop's phase starts."""
        return 2 * (doubt + self._noise), np.tile(self.saddle.modes.directions[self.mode], (len(doubt), 1))

    def _estimate(self, known: list[Station], spacing: float, s: Array, energies: Array) -> tuple[Path, Array]:
        """The parabola through the last stations, and its doubt: how far the straight line lies from it."""
        support = known[-1:]
        for station in known[-2::-1]:  # stations that are much nearer to each other would magnify their errors
            if len(support) < 3 and (support[0].s - station.s > spacing / 4 or station.s == 0):
                support.insert(0, station)
        if len(support) == 1:
            saddle = support[0].path
            harmonic = replace(saddle, states=saddle.states + s[:, None, None] * self._harmonic)
            path = harmonic.stretched(energies)
            return path, end_gap(path.ends, harmonic.ends) / path.size + _AIMED_DOUBT / 2
        if len(support) == 2:  # through the saddle the family runs into itself, reversed
            support.insert(0, replace(support[1], s=-support[1].s, path=support[1].path.swapped()))
        bare = _interpolate(support, s)
        path, line = bare.stretched(energies), _interpolate(support[1:], s).stretched(energies)
        return path, np.maximum(end_gap(path.ends, line.ends), end_gap(path.ends, bare.ends) / 2) / path.size

    def _advance(self) -> None:
        last = self.stations[-1]
        station, strides = None, iter(_HOPS * last.s if self.dynamics.dof == 2 and last.s else ())
        for _ in range(_MOST_HALVINGS):
            guess, doubt = self._predict(self._stride)
            slowed = abs(np.log(guess.duration / last.path.duration))
            moved = max(end_gap(guess.ends, last.path.ends) / guess.size, slowed)
            if moved < self._noise or (doubt <= _LARGEST_DOUBT and (station := self._step(self._stride, guess, doubt))):
                break
            self._stride /= 2
        if station:
            self._stride *= np.clip(math.sqrt(_AIMED_DOUBT / (doubt[0] + 1e-9)), 0.7, 2.5)
        while not station and (stride := next(strides, None)):
            guess, doubt = self._predict(stride)
            station, self._stride = self._step(stride, guess, doubt) if doubt <= _AIMED_DOUBT else None, stride / 2
        if station:
            self.stations.append(station)
            if not self.saddle.contains(station.path.positions)[0]:
                self.ending = OUT_OF_BOUNDS
        if not station or len(self.stations) >= _MOST_STATIONS:
            lost = Ending("not_found", "the orbit turns stable there, or its family folds back or ends")
            lost = Ending.at_limit("not_found", f"{_MOST_STATIONS} steps along it") if station else lost
            well = self.dynamics.reversible and self.saddle.ending_at(self.stations[-1].path.ends[0], _NEAR_A_WELL)
            self.ending = self.ending or well or lost

    def _predict(self, stride: float) -> tuple[Path, Array]:
        s = np.array([self.stations[-1].s + stride])
        return self._estimate(self.stations, stride, s, self.energy(s))

    def _step(self, stride: float, guess: Path, doubt: Array) -> Station | None:
        s = np.array([self.stations[-1].s + stride])
        expected = self._measure(guess, doubt)
        if self.dynamics.dof > 1 and not expected.growth[0] > 0:
            return None
        window = around(guess, self.energy(s), expected)
        for narrowed in window.narrowing() if self.dynamics.dof == 2 else [window]:
            search = Search(
                self.dynamics, narrowed, "shell" if guess.closed else "zero_velocity", window.step * _COARSE
            )
            start = search.locate(e_foldings_for(search))
            if not is_held(search, start)[0]:
                continue
            path = read_off(search, start)
            miss = float(window.miss(path.ends)[0])
            if miss <= window.doubt[0] and abs(np.log(path.duration / guess.duration)[0]) <= _PERIOD_MISS:
                forces = norm(self.dynamics.evaluate(path.ends[0])[1])
                symmetric = not path.closed and bool(np.ptp(forces) < 10 * _SAME_CURVE * forces.max())
                station = Station(float(s[0]), path.with_fitted_step(), path.instability(), symmetric)
                if self._continues(station, miss):
                    return station
        return None

    def _continues(self, station: Station, miss: float) -> bool:
        """Whether the station is on the family, and not on a branch beside it."""
        last = self.stations[-1]
        if not station.instability.weakest[0] >= self._weakest:
            return False
        # The orientation flips only where another branch crosses, which takes a symmetry.
        flipped = station.instability.orientation * last.instability.orientation < 0
        return not flipped or miss < _SAME_CURVE or (station.symmetric and last.symmetric)


@lru_cache(maxsize=4)
def stations(saddle: Saddle, mode: int) -> Stations:
    """Kept for a moment, so that the batches of a long sweep share them."""
    return Stations(saddle, mode)
