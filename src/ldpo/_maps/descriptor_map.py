"""Stage `map`: the descriptor over a slice of the user's choice, with a step that is derived and checked."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, spread
from .._config.schema import Map
from .._errors import InputError
from .._kernel.descriptor import Escape, box_slabs, descriptor
from .._kernel.dormand_prince import DormandPrince
from .._kernel.dynamics import Dynamics
from .._kernel.equations import Integrand
from .._kernel.splitting import VERLET
from .._kernel.stepper import AdaptiveStepper
from .._model.model import Model
from .._model.points import Point
from .._model.saddle import Saddle
from .._store.record import Record
from .integrand import integrand_of
from .slices import Slice

_BLOCK = 8192  # points at a time, which bounds the memory
_SAMPLE = 512
_QUANTILE = 0.95  # not the largest error: next to a manifold no step is short enough
_SMOOTH_ERROR = 1e-9
_CUSPED_ERROR = 2.5e-4
_TRIES = 5
_MOST_RADIANS = 1e5  # of the fastest motion within tau
_TIGHTEST = 1e-14  # tolerance of a step, near rounding
_HALVINGS = 22  # of the step that escapes


@dataclass(frozen=True)
class Integrator:
    dynamics: Dynamics
    tau: float
    step: float
    escape: Escape
    integrand: Integrand
    metric: Array

    def __call__(self, q: Array, v: Array) -> tuple[Array, Array]:
        """The descriptors and the escape times (2, n), forward and backward."""
        values, left = np.empty((2, 2, len(q)))
        for back in (0, 1):
            values[back] = descriptor(
                self.dynamics, q, v, self.tau, self.step, self.escape, time=self.dynamics.time,
                backward=bool(back), integrand=self.integrand, metric=self.metric, time_left=left[back],
            )  # fmt: skip
        return values, np.maximum(self.tau - left, 0)

    @property
    def adapts(self) -> bool:
        return self.dynamics.stepper.is_adaptive

    @property
    def is_at_rounding(self) -> bool:
        return self.adapts and self.dynamics.settings.tolerance <= _TIGHTEST

    def refined(self, factor: float) -> "Integrator":
        """With steps shorter by this factor, which for those that adapt is its eighth power in the tolerance."""
        if isinstance(stepper := self.dynamics.stepper, AdaptiveStepper):
            stepper = replace(stepper, tolerance=max(stepper.tolerance / factor**stepper.order, _TIGHTEST / 10))
        return replace(self, step=self.step / factor, dynamics=replace(self.dynamics, stepper=stepper))


def _first_integrator(model: Model, dynamics: Dynamics, settings: Map, q: Array) -> Integrator:
    """A cusp, as |x|^p has for p < 1, makes any rule of low order. There many plain steps are the quickest."""
    curvatures = np.nan_to_num(np.abs(dynamics.expand(q)[2]).sum(axis=-1).max(axis=-1), posinf=0)
    radians = settings.tau * np.sqrt(np.quantile(curvatures, 0.75))
    if radians > _MOST_RADIANS:
        raise InputError(f"tau: {settings.tau:g} is {radians / 6.28:.2g} periods of the motion there. Shorten it.")
    by_verlet = settings.has_cusps and dynamics.kernel.equations.can_be_split
    escape = Escape(box_slabs(model.escape_bounds), halvings=_HALVINGS, charged=settings.escape == "charge")
    steps = max(64, 16 * radians) if by_verlet else max(4, radians)
    adaptive = DormandPrince(tolerance=1e-5 if settings.has_cusps else 1e-10, controls_integral=True)
    dynamics = replace(dynamics, stepper=VERLET if by_verlet else adaptive)
    step = settings.tau / np.ceil(steps)
    return Integrator(dynamics, settings.tau, step, escape, integrand_of(model, settings), model.scale**-2)


def _errors(integrator: Integrator, q: Array, v: Array) -> tuple[Array, float]:
    """Relative errors, without the trajectories that end at no bound; and the share of those."""
    (rough, _) = integrator(q, v)
    (fine, times) = integrator.refined(2)(q, v)
    runaway = times < integrator.tau
    slabs = integrator.escape.slabs
    if runaway.any() and slabs is not None and slabs.size:
        ends = replace(integrator, escape=replace(integrator.escape, slabs=slabs[:0]))(q, v)[1]
        runaway &= (ends < integrator.tau) & np.isclose(ends, times, rtol=1e-6)
    # Twice the difference, since at a cusp the finer sum still has up to half of the error.
    errors = 2 * np.abs(rough - fine) / np.maximum(np.abs(fine), 1e-300)
    return errors[~runaway] if not runaway.all() else np.array([np.inf]), float(runaway.mean())


def _checked(integrator: Integrator, target: float, q: Array, v: Array) -> tuple[Integrator, dict[str, float]]:
    """Shorten the step until halving it changes little, or until that no longer helps."""
    before = np.inf
    for tries in range(1, _TRIES + 1):
        errors, runaway = _errors(integrator, q, v)
        error = float(np.quantile(errors, _QUANTILE, method="higher"))
        if error <= target or error > 0.8 * before or tries == _TRIES or integrator.is_at_rounding:
            break
        factor = (1.2 * error / target) ** (1 / 8 if integrator.adapts else 1 / 1.5)
        integrator = integrator.refined(min(max(factor, 1.2), 2 if integrator.adapts else 4))
        before = error
    return integrator, {"step": integrator.step, "error": error, "largest_error": errors.max(), "runaway": runaway}


def needs_saddle(model: Model, settings: Map) -> bool:
    return bool(settings.solve and model.settings.relative_energies)


def fill(
    record: Record,
    index: tuple[int, ...],
    model: Model,
    point: Point,
    saddle: Saddle | None,
    level: float,
    settings: Map,
    advance: Callable[[int], object] = lambda count: None,
) -> None:
    """One slice of an allocated map. Its `level` is its energy, or its start time.

    It stays NaN if its energy counts from a saddle that is gone.
    """
    if saddle is None and needs_saddle(model, settings):
        return
    model = model.at(point)
    energy = float(model.total_energy(saddle, level))
    time = level if settings.level == "time" else 0.0
    plane = Slice.of(settings, model.settings, model.potential.coordinates)
    dynamics = model.dynamics_over(point, time - settings.tau, time + settings.tau)
    dynamics = replace(dynamics, sign=-1 if settings.inverted else 1, threads=1, time=time)
    x, y = (record[dim] for dim in record.variables["total"].dims[-2:])
    starts = range(0, x.size * y.size, _BLOCK)

    @np.errstate(all="ignore")
    def on_shell(places: Array) -> tuple[Array, Array, Array]:
        q, v = plane.states(dynamics, model.scale, np.column_stack([x[places // y.size], y[places % y.size]]), energy)
        inside = ((model.bounds[:, 0] <= q) & (q <= model.bounds[:, 1]) & np.isfinite(v)).all(axis=1)
        return places[inside], q[inside], v[inside]

    def block(start: int) -> tuple[Array, Array, Array]:
        return on_shell(np.arange(start, min(start + _BLOCK, x.size * y.size)))

    random = np.random.default_rng(0)
    count = 0
    keep = min(1, 64 * _SAMPLE / (x.size * y.size))
    drawn = []
    for places in (block(start)[0] for start in starts):
        drawn.append(random.choice(places, int(np.ceil(keep * len(places))), replace=False))
        count += len(places)
    record["on_shell"][index] = count / (x.size * y.size)
    if not count:
        advance(x.size * y.size)
        return
    _, *sample = on_shell(spread(np.concatenate(drawn), _SAMPLE))
    target = _CUSPED_ERROR if settings.has_cusps else _SMOOTH_ERROR
    with np.errstate(all="ignore"):
        integrator, facts = _checked(_first_integrator(model, dynamics, settings, sample[0]), target, *sample)
    record.put(index, facts)

    def integrate(start: int) -> None:
        places, q, v = block(start)
        values, times = integrator(q, v)
        fields = {"forward": values[0], "backward": values[1], "total": values[0] + values[1]}
        fields |= {"escape_time": times[0], "backward_escape_time": times[1]}
        record.put((*index, *np.divmod(places, y.size)), fields)
        advance(min(_BLOCK, x.size * y.size - start))

    with ThreadPoolExecutor(model.threads) as pool:
        list(pool.map(integrate, starts))
