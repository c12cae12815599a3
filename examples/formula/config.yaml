# A collinear H + H2 exchange on the LEPS surface: a formula with definitions, in atomic units.
# The coordinates are Jacobi's: r within the molecule, R from its centre to the atom.
systems:
  leps:
    potential: Q - sqrt(J1^2 + J2^2 + J3^2 - J1*J2 - J2*J3 - J3*J1)
    definitions:
      e1: exp(-beta*(r - r0))
      e2: exp(-beta*(R - r/2 - r0))
      e3: exp(-beta*(R + r/2 - r0))
      scale: D/(4*(1 + S))
      Q: scale*((3 + S)*(e1^2 + e2^2 + e3^2) - (2 + 6*S)*(e1 + e2 + e3))
      J1: scale*((1 + 3*S)*e1^2 - (6 + 2*S)*e1)
      J2: scale*((1 + 3*S)*e2^2 - (6 + 2*S)*e2)
      J3: scale*((1 + 3*S)*e3^2 - (6 + 2*S)*e3)
    coordinates: [r, R]
    parameters: {D: 0.1745, beta: 1.028, r0: 1.402, S: 0.14}
    masses: [918.6, 1224.8]
    saddle: [1.8, 2.6]
    relative_energies: true
    energies: [-8e-3, -4e-3, 1e-3, 3e-3]
