# Two parameters times twenty energies, which are measured from the saddle as it moves.
systems:
  barrier:
    potential: gaussian_barrier
    parameters:
      barrier_height: [1.5, 2, 3]
      omega_y: {start: 1.5, stop: 2.5, count: 3}
    relative_energies: true
    energies: {start: 0.1, stop: 2, count: 20}
