"""Models that a user writes as functions on an array, and that are walked by a compiled loop."""
