"""Kinetic Monte Carlo in the alloys: one exchange a step."""
