"""Velocity Verlet and symmetric compositions of its kicks and drifts.

Orders 4 and 6 are SRKN₆ᵇ and SRKN₁₁ᵇ of Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
"""

import numpy as np

from .._arrays import Array


def _palindrome(kicks: list[float], drifts: list[float]) -> Array:
    """Kick, drift, ..., kick from the leading weights; the central ones make each kind sum to 1."""
    stages = len(kicks) + len(drifts) + 1
    weights = np.empty(2 * stages + 1)
    for slots, leading in ((weights[::2], kicks), (weights[1::2], drifts)):
        central = len(slots) - 2 * len(leading)
        slots[:] = [*leading, *[(1 - 2 * sum(leading)) / central] * central, *leading[::-1]]
    return weights


SCHEMES = {
    2: _palindrome([], []),
    4: _palindrome(
        [0.0829844064174052, 0.396309801498368, -0.0390563049223486], [0.245298957184271, 0.604872665711080]
    ),
    6: _palindrome(
        [0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879],
        [0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928],
    ),
}
