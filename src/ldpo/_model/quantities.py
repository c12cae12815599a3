"""The units of the results, for a system that has `units`."""

from collections.abc import Sequence

from .._config.units import Units
from .._store.record import Record

# The unit, with the system's own in braces -> the variables that have it. A number that is in none has no unit.
_QUANTITIES = {
    "{energy}": "energy total_energy saddle_energy temperature crossover_temperature",
    "{time}": "period ld_period rung_tau tau time noise_pulse_time escape_time backward_escape_time step",
    "({time})-1": """instanton_kq tst_kq uniform_kq instanton_rate tst_rate uniform_rate decay_rate unstable_exponent
        floquet_exponents unverified_kq unverified_rate""",
    "({energy}) ({time})": "action euclidean_action bounce_action hbar",
    "({time})/({energy})": "period_slope",
    "{flux}": "flux flux_error harmonic_flux plane_flux sampled_flux sampled_flux_error",
    "{position}": "position turning_point sample_position sphere_position barrier_top",
    "{velocity}": "velocity sample_velocity sphere_velocity",
    "{momentum}": "momentum",
    "{force}": "noise_force noise_pulse",
    "{mass}^0.5 {length}": "size",
    "K": "kelvin",
    "s": "time_unit",
    "s-1": "rate_per_second unverified_rate_per_second",
    "fs": "period_fs",
}


def _spelt(units: Units, coordinates: Sequence[str]) -> dict[str, str]:
    """Where the coordinates differ in their units, a variable over them lists one for each."""
    time, energy, places = units.time(), units.energy, [units.of(name) for name in coordinates]

    def over_the_coordinates(form: str) -> str:
        return ", ".join(form.format(place) for place in (places if len(set(places)) > 1 else places[:1]))

    power = f"^{len(coordinates) - 1}" * (len(coordinates) > 2)
    return units.model_dump() | {
        "time": time,
        "flux": f"(({energy}) ({time})){power}",
        "position": over_the_coordinates("{}"),
        "velocity": over_the_coordinates(f"{{}}/({time})"),
        "momentum": over_the_coordinates(f"({energy}) ({time})/{{}}"),
        "force": over_the_coordinates(f"({energy})/{{}}"),
    }


def with_units(record: Record, units: Units | None, coordinates: Sequence[str], momenta: Sequence[str] = ()) -> Record:
    """Its variables get their units, and a period its value in femtoseconds. `momenta` may be the axes of a map."""
    if units is None:
        return record
    if "period" in record:
        record.column("period_fs", 1e15 * units.seconds * record["period"], "period in femtoseconds")
    spelt = _spelt(units, coordinates)
    known = {name: form.format(**spelt) for form, names in _QUANTITIES.items() for name in names.split()}
    for coordinate, momentum in zip(coordinates, momenta, strict=False):
        alone = _spelt(units, [coordinate])
        for name, quantity in ((coordinate, "position"), (momentum, "momentum")):
            known[f"axis_{name}" if f"axis_{name}" in record else name] = alone[quantity]
    for name, variable in record.variables.items():
        if not variable.long_name.startswith("swept parameter"):
            record.variables[name] = variable._replace(units=known.get(name, ""))
    return record
