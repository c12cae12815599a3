# Hydroxymethylene turns into formaldehyde by tunnelling. This needs: pip install ".[xtb]"
systems:
  hydroxymethylene:
    calculator: gfn2.py:make
    saddle: saddle.xyz
    minimum: hcoh.xyz
    isotopes: {H: {}, D: {3: D}}
    rates: {kelvin: {start: 100, stop: 600, count: 26}}
