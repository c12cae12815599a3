# The dividing surface of the paper's barrier: flux, samples, manifolds and recrossings.
systems:
  barrier:
    potential: gaussian_barrier
    energies: [2.5, 4.1, 7]
    dividing_surface: {samples: 2000, seed: 0}
