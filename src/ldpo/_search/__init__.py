"""The paper's method: find orbits as minima of the Lagrangian descriptor. Nothing here may use shooting.

A trajectory that starts a distance δ from an orbit leaves it after a time ln(1/δ)/λ, where λ is the orbit's *growth
rate*. Time after an escape is charged more than time on the orbit, so the descriptor over a time τ has a valley of
width exp(-λτ) round the orbit. λτ is called the number of *e-foldings*.

The stages are `trace`, `grid`, `candidates` and `simplex`.
"""
