title: our paper
ldpo:
  systems:
    barrier:
      potential: gaussian_barrier
      energies: [2.1, 3.1, 4.1]
