"""Stage `trace`: follow the descriptor's valley out of the saddle, and give each energy its window and scales."""

import numpy as np

from .._arrays import Array
from .._model.saddle import Saddle
from .._store.record import Record
from . import wanted
from .stations import stations
from .window import Window

_ON_SPHERE = (
    "Above the saddle in three or more degrees of freedom the descriptor is level along a whole sphere of "
    "bound motions, and cannot pick the orbit."
)
_STABLE = "The orbit is stable or nearly so, and the descriptor has no valley."


def run(saddle: Saddle | None, energies: Array, relative: bool, dof: int) -> Record:
    """The wanted rows with their windows. Those that have no valley are closed here, as `not_found`."""
    record = wanted.expected(saddle, energies, relative)
    window, totals = Window.empty(len(record), dof), record["total_energy"]
    for mode, index in wanted.by_mode(record):
        assert saddle
        if mode and dof > 2:
            wanted.give_up(record, index, "on_sphere", _ON_SPHERE)
            continue
        valley = stations(saddle, mode)
        window.put(index, valley.windows(totals[index]))
        if dof > 1:
            wanted.give_up(record, index[window.growth[index] == 0], "no_valley", _STABLE)
        last = wanted.as_given(record, float(valley.energy(valley.stations[-1].s)))
        ending, beyond = valley.ending, index[np.isnan(window.step[index])]
        wanted.give_up(record, beyond, "lost", "The descriptor's valley could not be followed to this energy.")
        if ending:
            verb = "was followed to" if ending.is_limit else "ends at"
            record["reason"][beyond] = f"The descriptor's valley {verb} E = {last:.9g}: {ending.cause}."
            record["status"][beyond[ending.excludes(totals[beyond])]] = ending.status
    window.total_energy[:] = totals
    record.variables |= window.record().variables
    return record
