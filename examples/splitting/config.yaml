# Tunnelling splittings of a model, and of ammonia. The latter needs: pip install ".[xtb]"
systems:
  a_model:
    potential: height*(x^2 - 1)^2 + 2*(y - 0.4*x^2)^2
    coordinates: [x, y]
    parameters: {height: [0.5, 0.75, 1, 1.5, 2]}
    saddle: [0, 0]
    splitting: {hbar: 0.15}
  ammonia:
    calculator: gfn2.py:make
    saddle: ammonia_saddle.xyz
    isotopes: {NH3: {}, ND3: {1: D, 2: D, 3: D}}
    splitting: true
