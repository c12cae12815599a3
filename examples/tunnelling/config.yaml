# Macroscopic quantum tunnelling of a dipolar condensate, against its scattering length.
systems:
  bec:
    potential: dipolar_bec
    parameters: {a: [0, 0.025, 0.05, 0.075, 0.1]}
    rates:
      hbar: 0.2   # it falls as one over the number of atoms. At 1, the lower barriers are beyond the theory.
      temperatures: {start: 800, stop: 12000, count: 24, spacing: log}
      minimum: [0.013, 0.0022]
