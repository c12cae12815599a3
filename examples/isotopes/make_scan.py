"""How scan.csv was made: GFN2-xTB energies of cyanomethanimine, NC–CH=NH. It needs: pip install tblite

The imine's hydrogen swings round the nitrogen in the molecule's plane, from the Z isomer over 180° to the E isomer.
All other atoms stay, at typical bond lengths and angles.
"""

import numpy as np
from scipy.constants import angstrom, value
from tblite.interface import Calculator

BOHRS = angstrom / value("Bohr radius")
ELEMENTS = np.array([7, 6, 1, 6, 7, 1])  # imine N, its C, the H on that, the nitrile's C and N, and the H that moves


def towards(degrees, length):
    return length * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


def energy(r, theta):
    carbon = towards(0, 1.25)
    frame = [np.zeros(3), carbon, carbon + towards(-57, 1.1), carbon + towards(57, 1.44), carbon + towards(57, 2.59)]
    calculator = Calculator("GFN2-xTB", ELEMENTS, BOHRS * np.array([*frame, towards(theta, r)]))
    calculator.set("verbosity", 0)
    calculator.set("accuracy", 0.01)
    return float(calculator.singlepoint().get("energy"))


with open("scan.csv", "w", encoding="utf-8") as file:
    print("r (angstrom),theta (degrees),E (hartree)", file=file)
    for r in np.linspace(0.86, 1.16, 13):
        for theta in range(90, 271, 5):
            print(f"{r:.3f},{theta},{energy(r, theta):.9f}", file=file)
