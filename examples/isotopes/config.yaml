# The inversion of an imine's hydrogen, from a scan to k(T) for H and D. See docs/your-own-potential.md.
systems:
  imine:
    potential: scan.csv
    units: {energy: hartree, length: angstrom, mass: amu, angles: {theta: degree}}
    parameters: {m: [1.008, 2.014]}   # H and D
    masses: [m, m*1.0^2]              # of r; and of theta, the moment of inertia at r = 1.0 Å
    saddle: auto
    minimum: [1.0, 245]               # the E isomer
    rates: {kelvin: {start: 150, stop: 600, count: 46}}
