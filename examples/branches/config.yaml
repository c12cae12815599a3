# Collinear H + H2 on surface 2 of Porter and Karplus, J. Chem. Phys. 40, 1105 (1964), with POTLIB's parameters.
# In eV and bohr. Above 0.6235 eV the saddle's own orbit is no longer the bottleneck.
systems:
  h3:
    potential: (-B - sqrt(B^2 - A*C))/A + D1
    definitions:
      Ra: y + x
      Rb: y - x
      Rc: 2*y
      rhoa: Ra*(1 + 0.6*exp(-0.65*Ra))
      Sa: (1 + rhoa + rhoa^2/3)*exp(-rhoa)
      Ua: D1*(1 - exp(1.04435*(Re - Ra)))^2 - D1
      Wa: D3*(1 + exp(1.000122*(Re - Ra)))^2 - D3
      da: 28.2*(1 + 1/Ra)*exp(-2*Ra)
      Qa: (Ua + Wa + Sa^2*(Ua - Wa))/2
      Ja: (Ua - Wa + Sa^2*(Ua + Wa))/2 + Sa^2*(db + dc)
      rhob: Rb*(1 + 0.6*exp(-0.65*Rb))
      Sb: (1 + rhob + rhob^2/3)*exp(-rhob)
      Ub: D1*(1 - exp(1.04435*(Re - Rb)))^2 - D1
      Wb: D3*(1 + exp(1.000122*(Re - Rb)))^2 - D3
      db: 28.2*(1 + 1/Rb)*exp(-2*Rb)
      Qb: (Ub + Wb + Sb^2*(Ub - Wb))/2
      Jb: (Ub - Wb + Sb^2*(Ub + Wb))/2 + Sb^2*(dc + da)
      rhoc: Rc*(1 + 0.6*exp(-0.65*Rc))
      Sc: (1 + rhoc + rhoc^2/3)*exp(-rhoc)
      Uc: D1*(1 - exp(1.04435*(Re - Rc)))^2 - D1
      Wc: D3*(1 + exp(1.000122*(Re - Rc)))^2 - D3
      dc: 28.2*(1 + 1/Rc)*exp(-2*Rc)
      Qc: (Uc + Wc + Sc^2*(Uc - Wc))/2
      Jc: (Uc - Wc + Sc^2*(Uc + Wc))/2 + Sc^2*(da + db)
      s: Sa*Sb*Sc
      Q: Qa + Qb + Qc + 17.5*s
      A: (1 - s)^2 - ((Sa^2 - Sb^2)^2 + (Sb^2 - Sc^2)^2 + (Sc^2 - Sa^2)^2)/2
      B: -Q*(1 - s) + ((Ja - Jb)*(Sa^2 - Sb^2) + (Jb - Jc)*(Sb^2 - Sc^2) + (Jc - Ja)*(Sc^2 - Sa^2))/2
      C: Q^2 - ((Ja - Jb)^2 + (Jb - Jc)^2 + (Jc - Ja)^2)/2
    coordinates: [x, y]
    parameters: {D1: 4.7466, D3: 1.9668, Re: 1.40083}
    masses: [0.6666666666666666, 2]
    saddle: [0, 1.7]
    energies: [0.5, 0.65, 0.7, 0.723, 0.8, 1.2]
    branches: true
    dividing_surface: true
