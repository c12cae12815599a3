"""Systems that the method was not designed on, with energies relative to their saddles."""

LEPS = {
    "potential": "Q1/1.05 + Q2/1.3 + Q3/1.05 - sqrt(J1**2 + J2**2 + J3**2 - J1*J2 - J2*J3 - J1*J3)",
    "definitions": {
        "e1": "exp(-1.942*(r - 0.742))",
        "e2": "exp(-1.942*(s - 0.742))",
        "e3": "exp(-1.942*(r + s - 0.742))",
        **{f"Q{i}": f"{d}/2*(1.5*e{i}**2 - e{i})" for i, d in ((1, 4.746), (2, 4.746), (3, 3.445))},
        **{
            f"J{i}": f"{d}/4*(e{i}**2 - 6*e{i})/{c}"
            for i, d, c in ((1, 4.746, 1.05), (2, 4.746, 1.3), (3, 3.445, 1.05))
        },
    },
    "coordinates": ["r", "s"],
    "saddle": [1.1, 0.85],
}


def plane(potential, saddle, **keys):
    return {"potential": potential, "coordinates": ["x", "y"], "saddle": saddle, **keys}


ZOO = {
    "leps": (LEPS, [0.05, 1.0, -0.05, -0.4]),
    "tilted_double_well": (
        plane("(x**2 - 1)**2 + 0.2*x + 2*(y - 0.4*x**2)**2", [0.1, 0.1]),
        [0.01, 2, -0.3, -0.75],
    ),
    "stiff_bath": (plane("(x**2 - 1)**2 + 200*(y - 0.3*x)**2", [0.1, 0]), [0.5, 30, -0.2, -0.95]),
    "soft_bath": (plane("(x**2 - 1)**2 + 0.02*(y - 0.5*x)**2", [0.1, 0]), [0.01, 0.5, -0.1, -0.7]),
    "cubic_decay": (
        plane("x**2/2 - x**3/3 + (1 + 0.5*x)*y**2 + 0.1*x*y", [1, 0]),
        [0.02, 0.15, -0.05, -0.16],
    ),
    "lattice": (plane("-cos(x) - 1.5*cos(y) + 0.3*sin(x)*sin(y)", [3, 0.2]), [0.1, 2, -0.5, -1.9]),
    "stark": (plane("-1/sqrt(x**2 + y**2 + 0.2) - 0.1*x", [3, 0.1]), [0.002, 0.05, -0.01, -0.3]),
    "cerjan_miller": (plane("(1 - y**2)*x**2*exp(-x**2) + y**2/2", [0.9, 0.1]), [0.005, 0.02, -0.05, -0.3]),
    "wolfe_quapp": (
        plane("x**4 + y**4 - 2*x**2 - 4*y**2 + x*y + 0.3*x + 0.1*y", [-0.3, -1.4]),
        [0.1, 1.5, -0.1, -0.15],
    ),
    "heavy_light": (
        plane("2/cosh(x)**2 + 3*(1 - exp(-y + 0.3*tanh(x)))**2", [0.2, 0], masses=[40, 1]),
        [0.1, 2, -0.3, -1.5],
    ),
    "si_units": (
        plane("4e-20*((x/5e-11)**2 - 1)**2 + 60*(y - 2e9*x**2)**2", [1e-12, 1e-12], masses=[1.67e-27, 2e-26]),
        [1e-21, 4e-20, -5e-21, -3e-20],
    ),
    "far_from_origin": (
        plane("-76.4 + 0.01*exp(-(x - 100)**2) + 0.1*(y - 50 - 0.3*sin(x - 100))**2", [100.2, 50]),
        [1e-3, -4e-3],
    ),
    "quartic_1d": (
        {"potential": "x**4 - 2*x**2 + 0.3*x", "coordinates": ["x"], "saddle": [0.2]},
        [-0.01, -0.7],
    ),
    "three_modes": (
        {
            "potential": "(x**2 - 1)**2 + 1.3*(y - 0.3*x**2)**2 + 3.1*(z - 0.2*x + 0.1*y**2)**2",
            "coordinates": ["x", "y", "z"],
            "saddle": [0.1, 0, 0],
        },
        [0.3, -0.2, -0.8],
    ),
    "bath_of_five": (
        {
            "potential": "(x**2 - 1)**2 + "
            + " + ".join(
                f"{k}*(q{i} - {0.1 * i:.1f}*x**{1 + i % 2})**2" for i, k in enumerate((0.7, 1.2, 1.9, 3.7, 5.3), 1)
            ),
            "coordinates": ["x", "q1", "q2", "q3", "q4", "q5"],
            "saddle": [0.1, 0, 0, 0, 0, 0],
        },
        [0.1, -0.4],
    ),
}
