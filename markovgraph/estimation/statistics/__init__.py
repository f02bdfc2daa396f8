"""From batch sums to values, errors and diagnostics."""
