# Macroscopic quantum tunnelling of a dipolar condensate, against its scattering length.
systems:
  bec:
    potential: dipolar_bec
    parameters: {a: [0, 0.025, 0.05, 0.075, 0.1]}
    rates:
      hbar: 1
      temperatures: {start: 4000, stop: 60000, count: 24, spacing: log}
      minimum: [0.013, 0.0022]
