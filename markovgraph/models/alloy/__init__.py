"""Alloys in which one vacancy moves, and their compiled walkers."""
