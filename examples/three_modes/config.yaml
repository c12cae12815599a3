# Three degrees of freedom give two orbits above the saddle; one degree of freedom gives none.
systems:
  barbanis:
    potential: (0.9*x**2 + 1.6*y**2 + 0.4*z**2)/2 - 0.08*x**2*y - 0.01*x**2*z
    coordinates: [x, y, z]
    saddle: [10.3, 5.3, 2.6]
    energies: [15, 22, 24.5]
  eckart:
    potential: 0.0156/cosh(x/0.734)**2
    coordinates: [x]
    masses: [1060]
    saddle: [0]
    energies: [0.002, 0.01]
