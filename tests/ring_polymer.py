"""A textbook instanton rate of a free molecule: a ring of beads, with a true Hessian on each."""

import numpy as np
from scipy import constants
from scipy.interpolate import CubicSpline

SECONDS = 1e-10 * np.sqrt(constants.atomic_mass / constants.e)
HBAR = constants.hbar / constants.e / SECONDS


def _expand(atoms, roots, q, step=3e-3):
    def gradient(q):
        atoms.positions = (q / roots).reshape(-1, 3)
        return -atoms.get_forces().ravel() / roots

    moves = step * np.diag(roots)
    hessian = np.array([gradient(q + move) - gradient(q - move) for move in moves]) / (2 * step * roots[:, None])
    return gradient(q), atoms.get_potential_energy(), (hessian + hessian.T) / 2


def _ring_hessian(hessians, dt):
    count, size = hessians.shape[:2]
    springs = 2 * np.eye(count) - np.roll(np.eye(count), 1, 0) - np.roll(np.eye(count), -1, 0)
    matrix = np.kron(springs, np.eye(size)).reshape(count, size, count, size) / dt**2
    matrix[np.arange(count), :, np.arange(count)] += hessians
    return matrix.reshape(count * size, -1)


def _log_rest(beads, hessians, dt, zero_modes):
    """ln of the rotation's factor over the product of the frequencies that are not zero."""
    squares = np.sort(np.abs(np.linalg.eigvalsh(_ring_hessian(hessians, dt))))[zero_modes:]
    points = beads.reshape(-1, 3)
    inertia = (points**2).sum() * np.eye(3) - points.T @ points
    return (np.linalg.slogdet(inertia)[1] - np.log(squares * dt**2).sum()) / 2


def _centred(roots, positions):
    weights = roots[::3] ** 2
    positions = positions.reshape(*positions.shape[:-1], -1, 3)
    return (positions - (weights @ positions / weights.sum())[..., None, :]).reshape(*positions.shape[:-2], -1) * roots


def log_rate(atoms, masses, well, path, kelvin, count):
    """ln k in 1/s, with so many beads. `path` (phase, 3·atoms) is a guess of the ring; nothing may be linear."""
    roots, dt = np.repeat(np.sqrt(masses), 3), HBAR / (constants.k / constants.e * kelvin) / count
    well = _centred(roots, well)
    for _ in range(3):
        gradient, bottom, curvature = _expand(atoms, roots, well)
        squares, modes = np.linalg.eigh(curvature)
        well = well - modes[:, 6:] @ (gradient @ modes[:, 6:] / squares[6:])
    half = CubicSpline(np.linspace(0, 1, len(path)), _centred(roots, path))((np.arange(count // 2) + 0.5) / count)
    for _ in range(4):
        gradients, energies, hessians = (
            np.array([*part, *part[::-1]]) for part in zip(*(_expand(atoms, roots, q) for q in half), strict=True)
        )
        beads = np.vstack([half, half[::-1]])
        slope = gradients + (2 * beads - np.roll(beads, 1, 0) - np.roll(beads, -1, 0)) / dt**2
        squares, modes = np.linalg.eigh(_ring_hessian(hessians, dt))
        kept = np.argsort(np.abs(squares))[7:]
        half = (
            half
            - (modes[:, kept] @ (slope.ravel() @ modes[:, kept] / squares[kept])).reshape(beads.shape)[: count // 2]
        )
    stretch = ((beads - np.roll(beads, 1, 0)) ** 2).sum()
    action = stretch / (2 * dt) + dt * (energies - bottom).sum()
    ratio = _log_rest(beads, hessians, dt, 7) - _log_rest(
        np.tile(well, (count, 1)), np.tile(curvature, (count, 1, 1)), dt, 6
    )
    return np.log(np.sqrt(stretch / (2 * np.pi * HBAR * dt)) / dt / SECONDS) + ratio - action / HBAR


def extrapolated_log_rate(*arguments, count=32):
    coarse, fine = log_rate(*arguments, count), log_rate(*arguments, 2 * count)
    return fine + (fine - coarse) / 3
