"""From sums over steps to estimates, errors and warnings."""
