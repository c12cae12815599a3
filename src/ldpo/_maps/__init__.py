"""Landscapes of the descriptor."""
