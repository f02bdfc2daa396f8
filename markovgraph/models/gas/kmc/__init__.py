"""Rejection-free kinetic Monte Carlo of the lattice gas, compiled."""
