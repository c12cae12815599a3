# The paper's barrier, shaken near the frequency of its oscillating mode.
systems:
  barrier: &barrier
    potential: 2*exp(-(x - A*sin(omega*t))^2) + 2*(y - 2/pi*atan(2*x))^2
    coordinates: [x, y]
    parameters: {A: 0.1, omega: 2.513274}
    saddle: [0, 0]
    driving:
      period: 2*pi/omega
      manifold:
        axes: {y: [-1.5, 1.5], p_y: [-3.5, 3.5]}
  resonance:   # the periodic trajectories over the frequency, with a fold. One start and a coarse map keep it quick.
    <<: *barrier
    parameters: {A: 0.1, omega: {start: 2.4, stop: 3.1, count: 15}}
    driving:
      period: 2*pi/omega
      manifold:
        axes: {y: [-2, 2], p_y: [-5, 5]}
        starts: [[0.5, 0]]
        periods: 30
        points: 6
