"""Periodic orbits as boundary-value problems: polish, families and stability."""
