# A function in your own Python file. Its arguments name the coordinates.
systems:
  muller_brown:
    potential: my_pes.py:energy
    saddle: [-0.8, 0.6]
    energies: [-35, -45, -60, -75]
