"""The walker of a network that is held in arrays."""
