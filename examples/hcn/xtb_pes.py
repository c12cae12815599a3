"""HCN and HNC on the GFN2-xTB surface, in Jacobi coordinates and atomic units. It needs: pip install tblite"""

import numpy as np
from tblite.interface import Calculator

CARBON, NITROGEN = 12.0, 14.003074


def energy(R, theta, r):
    """H is R from the centre of mass of a CN bond of length r, and on the carbon's side at theta = 0."""
    positions = [
        [R * np.sin(theta), 0, R * np.cos(theta)],
        [0, 0, r * NITROGEN / (CARBON + NITROGEN)],
        [0, 0, -r * CARBON / (CARBON + NITROGEN)],
    ]
    calculator = Calculator("GFN2-xTB", np.array([1, 6, 7]), np.array(positions, float))
    calculator.set("verbosity", 0)
    calculator.set("accuracy", 0.01)  # the iterations' own noise would otherwise limit the orbits
    return float(calculator.singlepoint().get("energy"))
