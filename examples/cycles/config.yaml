# The n-cycles of Hénon–Heiles.
systems:
  henon_heiles:
    potential: (x**2 + y**2)/2 + x**2*y - y**3/3
    coordinates: [x, y]
    saddle: [0, 1]
    cycles: {energy: 0.2}
