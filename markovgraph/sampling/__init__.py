"""Walkers, and the batches that run them."""
