"""Random numbers and variates for kernels."""
