"""Kinetic path sampling in the random alloy: the vacancy's traps, found and solved on the fly."""
