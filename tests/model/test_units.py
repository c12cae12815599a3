import numpy as np
import pytest
from scipy import constants
from support import driven, plane

import ldpo

CHEMISTS = {"energy": "kcal/mol", "length": "angstrom", "mass": "amu"}
# In kcal/mol, Å and amu, after CODATA's tables.
ENERGIES = {"hartree": 627.509474, "eV": 23.0605478, "kJ/mol": 1 / 4.184, "cm⁻¹": 2.85914354e-3, "K": 1.98720426e-3}
ENERGIES["J"] = 1.43932619e20
LENGTHS = {"bohr": 0.529177211, "nm": 10, "m": 1e10}
MASSES = {"m_e": 5.48579909e-4, "kg": 6.02214076e26}


def molecule(energy="kcal/mol", length="angstrom", mass="amu", angle="radian", **keys):
    """A bond and a bend. The factors are the units' sizes."""
    e, a, m = ENERGIES.get(energy, 1), LENGTHS.get(length, 1), MASSES.get(mass, 1)
    turn = np.pi / 180 if angle == "degree" else 1
    return ldpo.System(
        "(8*(t^2 - 1)^2 + t + 300*(r*a - 1 - 0.05*t^2)^2)/e", definitions={"t": "theta*turn"},
        coordinates=["r", "theta"],
        parameters={"e": e, "a": a, "turn": turn}, saddle=[1 / a, 0], minimum=[1.05 / a, 1 / turn],
        units={"energy": energy, "length": length, "mass": mass, "angles": {"theta": angle}},
        **(keys or {"masses": [1 / m, 0.9 / m / a**2]}),
    )  # fmt: skip


def test_rates_and_periods_against_their_values_in_si():
    """At 3000 K the rate is Eyring's, with Wigner's correction."""
    system = ldpo.System("10*(x^2 - 1)^2", coordinates="x", masses=12, saddle=0, minimum=1, units=CHEMISTS)
    rates, height = ldpo.find_rates(system, kelvin=3000), 10 * 4184 / constants.N_A
    unstable, kt = np.sqrt(4 * height / 1e-20 / (12 * constants.atomic_mass)), constants.k * 3000
    half = constants.hbar * unstable / (2 * kt)
    truth = kt / constants.h * 2 * np.sinh(2**0.5 * half) * np.exp(-height / kt) * (1 + half**2 / 6)
    assert rates.rate_per_second == pytest.approx(truth, rel=1e-3) and rates.kelvin == 3000
    assert rates.log_rate_per_second == pytest.approx(np.log(truth), abs=1e-3)
    orbit = ldpo.find_orbits(system, 10 - 1e-6)
    assert orbit.period_fs == pytest.approx(2e15 * np.pi / unstable, rel=1e-6)
    assert [orbit[name].units for name in ("energy", "position", "period_fs")] == ["kcal/mol", "angstrom", "fs"]
    assert orbit.period.units.startswith("48.888") and rates.rate_per_second.units == "s-1"


@pytest.mark.parametrize(
    "units",
    [
        ("hartree", "bohr", "m_e", "radian"),
        ("hartree", "angstrom", "amu", "degree"),
        ("J", "m", "kg", "degree"),
        ("eV", "nm", "amu", "radian"),
        ("cm⁻¹", "bohr", "amu", "degree"),
        ("kJ/mol", "nm", "m_e", "radian"),
        ("K", "angstrom", "kg", "radian"),
    ],
)
def test_one_system_in_other_units_has_the_same_rate(units):
    first, second = (ldpo.find_rates(system, kelvin=[60, 120, 400]) for system in (molecule(), molecule(*units)))
    assert (first.uniform_status == "ok").all()
    np.testing.assert_allclose(second.rate_per_second, first.rate_per_second, rtol=1e-6)


@pytest.mark.long
def test_in_kinetic_an_angle_has_its_angular_momentum():
    systems = molecule(), molecule(angle="degree", kinetic="p_r^2/2 + p_theta^2/(2*0.9)")
    by_masses, by_kinetic = (ldpo.find_orbits(system, [4, 9]) for system in systems)
    np.testing.assert_allclose(by_kinetic.period_fs, by_masses.period_fs, rtol=1e-9)


@pytest.mark.parametrize(
    ("kind", "name", "spellings"),
    [
        ("energy", "hartree", ["Hartrees", "Ha", "E_h", "a.u."]),
        ("energy", "eV", ["ev", "electron volt", "electron-volts"]),
        ("energy", "kcal/mol", ["kcal mol-1", "kcal·mol⁻¹", "kcal mol^-1", "KCAL/MOL", "kcal_per_mol"]),
        ("energy", "kJ/mol", ["kj/mole", "kJ mol⁻¹"]),
        ("energy", "cm-1", ["cm⁻¹", "cm^-1", "cm**-1", "1/cm", "wavenumbers"]),
        ("energy", "kelvin", ["K", "Kelvin"]),
        ("energy", "joule", ["J", "Joules"]),
        ("length", "angstrom", ["Å", "\N{ANGSTROM SIGN}", "Ångström", "Angstroms", "A", "Ang"]),
        ("length", "bohr", ["a0", "a_0", "a₀", "Bohr", "au"]),
        ("length", "metre", ["m", "meters"]),
        ("mass", "amu", ["u", "Da", "daltons", "a.m.u.", "g/mol"]),
        ("mass", "electron_mass", ["me", "m_e", "mₑ", "electron mass", "electron", "au"]),
    ],
)
def test_spellings(kind, name, spellings):
    for spelling in spellings:
        system = plane("y^2 - x^2", masses=[1, 1], units=CHEMISTS | {kind: spelling})
        assert getattr(system.model.settings.units, kind) == name


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"units": CHEMISTS | {"energy": "MeV"}}, "units.energy: 'MeV' is no unit of energy"),
        ({"units": CHEMISTS | {"length": "angstrum"}}, "Did you mean 'angstrom'"),
        ({"units": {"energy": "eV"}}, "units.length: this key is missing"),
        ({"units": CHEMISTS | {"angles": "degree"}}, "say which coordinates are angles"),
        ({"units": CHEMISTS | {"angles": {"z": "deg"}}}, "units.angles.z: not a coordinate"),
        ({"units": CHEMISTS, "periodic": {"y": 360}}, "y has the period 360"),
        ({"units": CHEMISTS, "rates": {"temperatures": 300}}, "rates.temperatures: with 'units'"),
        ({"units": CHEMISTS, "rates": {"kelvin": 300, "hbar": 1}}, "rates.hbar: with 'units'"),
        ({"units": CHEMISTS, "rates": {}}, "rates.kelvin: this key is missing"),
        ({"rates": {"kelvin": 300}}, "rates.kelvin: it needs the system's 'units'"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ldpo.InputError, match=message):
        plane("y^2 - x^2", **keys)


def test_a_bare_temperature_is_not_taken_for_kelvin():
    with pytest.raises(ldpo.InputError, match="temperatures: with 'units'.* Give only 'kelvin'"):
        ldpo.find_rates(molecule(), [200, 300])


@pytest.mark.parametrize(
    ("header", "message"),
    [
        (("r (bohr)", "theta", "E"), r"r is in angstrom, but the table has 'r \(bohr\)'"),
        (("r", "theta [deg]", "E"), r"Give 'angles: \{theta: degree\}'"),
        (("r", "theta", "E (eV)"), "units.energy: it is kcal/mol.* Give eV"),
    ],
)
def test_a_header_that_contradicts_the_units(header, message):
    r, theta = np.linspace(-1, 1, 9), np.linspace(-1, 1, 8)
    with pytest.raises(ldpo.InputError, match=message):
        ldpo.System(dict(zip(header, (r, theta, theta**2 - r[:, None] ** 2), strict=True)), units=CHEMISTS)


def test_what_is_assumed_or_missing_is_said():
    with pytest.warns(UserWarning) as said:
        system = ldpo.System("(theta^2 - 1)^2", coordinates="theta", saddle=0, units=CHEMISTS)
        rates = ldpo.find_rates(system, kelvin=500)
    for phrase in ("each mass is 1 amu", "theta is a length", r"such as (theta=-1) or (theta=1)"):
        assert any(phrase in str(warning.message) for warning in said)
    assert np.isnan(rates.rate_per_second) and np.isfinite(rates.uniform_kq)


@pytest.mark.long
def test_noise_takes_kelvin():
    def force(temperature, **keys):
        driving = {"times": [0, 1], "friction": 1, "noise": {"correlation_time": 0.1} | temperature}
        return ldpo.find_transition_states(driven("-x^2", driving, masses=1, **keys)).noise_force

    np.testing.assert_allclose(force({"kelvin": 300}, units=CHEMISTS), force({"temperature": 300 * ENERGIES["K"]}))


@pytest.mark.long
def test_figures_name_their_units():
    system = molecule(angle="degree")
    results = ldpo.find_rates(system, kelvin=[100, 300]), ldpo.find_orbits(system, [4, 6])
    figures = ldpo.plot(system, results[0]), ldpo.plot(system, results[1], "family"), ldpo.plot(system, results[1])
    labels = {text for figure in figures for ax in figure.axes for text in (ax.get_xlabel(), ax.get_ylabel())}
    assert {"1000 K / $T$", "energy $E$ (kcal/mol)", "period $T$ (48.89 fs)", "$r$ (Å)", r"$\theta$ (degree)"} <= labels


def test_without_units_nothing_has_any(barrier):
    for result in (ldpo.find_orbits(barrier, 3), ldpo.find_rates(barrier, 1)):
        assert not {"period_fs", "kelvin", "rate_per_second"} & set(result.variables)
        assert not any("units" in variable.attrs for variable in result.variables.values())
