"""The graph conventions, validation into arrays, equilibrium and reversibility."""
