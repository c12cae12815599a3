"""What follows from the orbits: tunnelling rates and dividing surfaces."""
