# LiCN <-> LiNC in Jacobi coordinates and atomic units, on the surface of Essers, Tennyson and Wormer,
# Chem. Phys. Lett. 89, 223 (1982), with the two corrected coefficients that J. Reiff's licn-potential lists.
systems:
  licn:
    kinetic: pR^2/(2*mu1) + (1/(mu1*R^2) + 1/(mu2*re^2))*ptheta^2/2
    potential: (multipoles + induction)*damping + repulsion
    coordinates: [R, theta]
    momenta: [pR, ptheta]
    parameters: {mu1: 10071.859344, mu2: 11779.857583, re: 2.186}
    definitions:
      P1: cos(theta)
      P2: (3*P1*P1 - 1)/2
      P3: (5*P1*P2 - 2*P1)/3
      P4: (7*P1*P3 - 3*P2)/4
      P5: (9*P1*P4 - 4*P3)/5
      P6: (11*P1*P5 - 5*P4)/6
      P7: (13*P1*P6 - 6*P5)/7
      P8: (15*P1*P7 - 7*P6)/8
      P9: (17*P1*P8 - 8*P7)/9
      multipoles: >-
        -1/R - 0.215135*P1/R^2 - 3.414573*P2/R^3 - 3.818815*P3/R^4
        - 15.84152*P4/R^5 - 14.29374*P5/R^6 - 43.81719*P6/R^7
      induction: >-
        (-10.5271 - 3.17*P2)/R^4 + (-20.62328*P1 + 3.73208*P3)/R^5
        + (-57.49396 - 106.8192*P2 + 17.14139*P4)/R^6
        + (-202.8972*P1 - 75.23207*P3 - 28.45514*P5)/R^7
        + (-458.2015 - 353.7347*P2 - 112.6427*P4 - 108.2786*P6)/R^8
      damping: 1 - exp(-1.515625*(R - 1.900781)^2)
      repulsion: >-
        exp(1.3832116 - 0.14000706*R - 0.20789216*R^2)
        + P1*exp(2.9579132 - 1.4797716*R + 0.011613082*R^2)
        + P2*exp(4.7420297 - 1.8119862*R + 0.01718068*R^2)
        + P3*exp(1.8885299 - 1.287503*R - 0.027728491*R^2)
        + P4*exp(4.4143354 - 2.3229714*R + 0.070692742*R^2)
        + P5*exp(4.0256496 - 2.7753832*R + 0.13771978*R^2)
        + P6*exp(5.8425899 - 3.4808529*R + 0.18631114*R^2)
        + P7*exp(2.6168114 - 2.6555952*R + 0.0058815504*R^2)
        + P8*exp(6.3446579 - 4.3449801*R + 0.15291368*R^2)
        + P9*exp(-15.20228 + 6.5492537*R - 1.3025678*R^2)
    saddle: [4.2, 0.92]
    energies: [-0.233, -0.231, -0.228, -0.226, -0.222]
    rates: {temperatures: {start: 6.0e-5, stop: 1.6e-4, count: 11}}
    dividing_surface: true
