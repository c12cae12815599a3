# A table of energies, as a scan gives it. Its header names the coordinates.
systems:
  scan:
    potential: scan.csv
    saddle: [0.1, 0.3]
    energies: [0.3, 0.7, 1.5]
