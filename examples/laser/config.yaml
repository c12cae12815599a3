# A double well in a laser field: a continuous wave of many frequencies, and a pulse.
systems:
  wave:
    potential: x^4/4 - x^2/2 - field*x*sin(omega*t)
    coordinates: [x]
    parameters:
      field: 0.3
      omega: {start: 0.2, stop: 3, count: 15}
    saddle: [0]
    driving: {period: 2*pi/omega}
    dividing_surface: true
    bounds: {x: [-3, 3]}
    maps:
      plane: {axes: {x: [-1.7, 1.7], p_x: [-1.2, 1.2]}, time: [0, 1], tau: 6}
  pulse:   # at its peak the field sweeps the barrier away
    potential: x^4/4 - x^2/2 - 0.8*x*exp(-t^2/18)*cos(2*t)
    coordinates: [x]
    saddle: [0]
    driving:
      times: {start: -10, stop: 10, count: 401}
