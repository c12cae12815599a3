"""Thermal noise: its statistics, and the trajectory of a linear barrier under it."""

import numpy as np
import pytest
from scipy.special import erfcx
from support import driven

import ldpo

MASS, FRICTION, TEMPERATURE, TAU = 3.0, 0.8, 0.2, 0.1


def thermal(times, seed, **keys):
    noise = {"temperature": TEMPERATURE, "correlation_time": TAU, "seed": seed}
    system = driven(f"-{MASS}*x^2/2", {"times": times, "friction": FRICTION, "noise": noise}, masses=[MASS], **keys)
    return ldpo.find_transition_states(system)


@pytest.mark.long
def test_the_closed_form_of_a_linear_barrier_from_the_stored_force():
    """x = -∫ G(t - s)·F(s)/m ds, with G = exp(μ·(t - s))/(μ₊ - μ₋) and the root μ that makes it decay."""
    times, row = np.array([-1.0, 0, 2.34]), thermal([-1, 0, 2.34], 7).isel(orbit=0)
    wide = thermal([-60, 60], 7, descriptor=False).isel(orbit=0)  # the same history, and all of it that matters
    lags, heights, width = (
        times[:, None] - wide.noise_pulse_time.values,
        wide.noise_pulse.values[:, 0],
        TAU / np.sqrt(np.pi),
    )
    np.testing.assert_allclose(row.noise_force[:, 0], np.exp(-((lags / width) ** 2) / 2) @ heights, rtol=1e-12)

    def smoothed(rate, lags):
        """∫ exp(-rate·u) times a pulse at u = lag, over u > 0."""
        z = (rate * width**2 - lags) / width / np.sqrt(2)
        near = np.exp(-((lags / width) ** 2) / 2) * erfcx(np.abs(z))
        far = 2 * np.exp((rate * width) ** 2 / 2 - rate * np.maximum(lags, 0)) - near
        return width * np.sqrt(np.pi / 2) * np.where(z > 0, near, far) @ heights

    stable, unstable = np.sort(np.roots([1, FRICTION, -1]))
    past, future = smoothed(-stable, lags), smoothed(unstable, -lags)
    assert row.found_by == "descriptor" and row.ld_error < 1e-5 and row.accuracy < 1e-9
    np.testing.assert_allclose(row.position[:, 0], -(past + future) / MASS / (unstable - stable), rtol=0, atol=1e-10)
    np.testing.assert_allclose(
        row.velocity[:, 0], -(stable * past + unstable * future) / MASS / (unstable - stable), rtol=0, atol=1e-10
    )
    assert row.decay_rate == pytest.approx(unstable - stable, rel=1e-10)


def test_a_seed_gives_the_same_force_on_any_machine_and_in_any_company():
    alone, among = thermal([0, 1], 5, descriptor=False), thermal([0, 1], [9, 5], descriptor=False)
    np.testing.assert_array_equal(among.position[1], alone.position[0])
    assert list(among.seed.values) == [9, 5] and (among.noise_force[0] != among.noise_force[1]).all()
    assert alone.noise_force[0, :, 0].values == pytest.approx([1.9590288865591, -7.1656229771658], rel=1e-12)


@pytest.mark.long
def test_the_force_obeys_the_fluctuation_dissipation_theorem():
    lag = TAU / 2
    rows = thermal(lag * np.arange(1200), list(range(60)), descriptor=False)
    force, variance = rows.noise_force.values[..., 0], MASS * FRICTION * TEMPERATURE / TAU
    correlation = np.array([np.mean(force[:, k:] * force[:, : force.shape[1] - k]) for k in range(12)])
    np.testing.assert_allclose(correlation / variance, np.exp(-np.pi * (np.arange(12) / 4) ** 2), atol=0.025)
    assert lag * (2 * correlation.sum() - correlation[0]) == pytest.approx(2 * MASS * FRICTION * TEMPERATURE, rel=0.05)
    assert abs(np.mean(force[1:] * force[:-1])) < 0.025 * variance and abs(force.mean()) < 0.03 * np.sqrt(variance)
    frequencies = np.linspace(-80, 80, 16001)
    spectrum = 2 * FRICTION * TEMPERATURE / MASS * np.exp(-((frequencies * TAU) ** 2) / np.pi)
    response = np.trapezoid(spectrum / np.abs(1 + frequencies**2 - 1j * FRICTION * frequencies) ** 2, frequencies) / (
        2 * np.pi
    )
    assert rows.position.values.var() == pytest.approx(response, rel=0.1)
