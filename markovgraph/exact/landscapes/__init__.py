"""Wells, the rates between them, and the paths from one to another."""
