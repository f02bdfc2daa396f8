"""Exact diffusion, equilibrium and first passage."""
