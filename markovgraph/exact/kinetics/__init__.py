"""Results against time and frequency."""
