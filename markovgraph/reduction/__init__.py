"""The elimination engine: saddles, absorbing chains and reduced networks."""
