# Descriptor maps of the Hénon–Heiles system, whose three exits open at E = 1/6.
systems:
  henon_heiles:
    potential: (x^2 + y^2)/2 + x^2*y - y^3/3
    coordinates: [x, y]
    saddle: [0, 1]
    bounds: {x: [-2, 2], y: [-2, 2]}
    energies: [0.17, 0.2]
    maps:
      section:
        axes: {y: [-0.6, 1.3], p_y: [-0.7, 0.7]}
        fixed: {x: 0}
        solve: p_x
        tau: 15
        integrand: {p_norm: 0.5}
        escape: stop
  pendulum: # maps alone need no saddle, and without 'solve' no energies
    potential: -cos(theta)
    coordinates: [theta]
    maps:
      plane:
        axes: {theta: [-5, 5], p_theta: [-3, 3]}
        points: 250
