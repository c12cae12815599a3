"""What follows from the orbits: tunnelling rates, cycles and the bottleneck."""
