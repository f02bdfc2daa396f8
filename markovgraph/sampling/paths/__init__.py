"""Real paths, with their times."""
