# The paper's barrier with a third mode. Its transition state is a three-dimensional sphere in phase space.
systems:
  barrier3:
    potential: 2*exp(-x^2) + 2*(y - 2/pi*atan(2*x))^2 + 1.1*(z - 0.3*x^2 - 0.2*x*y)^2
    coordinates: [x, y, z]
    saddle: [0, 0, 0]
    energies: [2.5, 3, 4, 5]
    dividing_surface: true
