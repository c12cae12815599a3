# Lyapunov orbits round the Earth-Moon point L1, in the rotating frame. The Jacobi constant is -2 times the energy.
systems:
  l1:
    kinetic: (px^2 + py^2)/2 + y*px - x*py
    potential: -(1 - mu)/hypot(x + mu, y) - mu/hypot(x - 1 + mu, y)
    coordinates: [x, y]
    momenta: [px, py]
    parameters: {mu: 0.01215058560962404}
    saddle: [0.84, 0]
    energies: [-1.592, -1.585, -1.575, -1.565, -1.555]
    dividing_surface: true
