# The paper's barrier in a solvent. Each seed is one history of the thermal force.
systems:
  solvent:
    potential: gaussian_barrier
    parameters: {kT: [0.01, 0.04, 0.08]}
    driving:
      times: {start: 0, stop: 20, count: 401}
      friction: 1
      noise: {temperature: kT, correlation_time: 0.1, seed: {start: 0, stop: 9, count: 10}}
    dividing_surface: true
