# HCN <-> HNC with the CN bond frozen, from an electronic-structure code to an Arrhenius plot.
# ldpo cannot follow the calculator, so it samples it within the bounds. It needs: pip install ".[xtb]"
systems:
  hcn:
    potential: xtb_pes.py:energy
    coordinates: [R, theta]
    units: {energy: hartree, length: bohr, mass: electron_mass, angles: {theta: radian}}
    kinetic: p_R^2/(2*mu1) + (1/(mu1*R^2) + 1/(mu2*r^2))*p_theta^2/2
    parameters: {r: 2.2, mu1: 1768.607, mu2: 11779.858}
    bounds: {R: [1.8, 3.3], theta: [0.6, 3.4]}
    sampling: {max_calls: 6000}
    saddle: [2.2, 1.3]
    relative_energies: true
    energies: [-0.02, -0.01, 0.002, 0.01]
    minimum: [2.9, 3.14]   # HNC
    rates: {kelvin: {start: 220, stop: 500, count: 15}}
