"""The method of the paper: trace, grid, valley, simplex. It sees descriptor values and trajectories alone."""
