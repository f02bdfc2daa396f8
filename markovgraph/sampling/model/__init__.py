"""The walker of a model that is written in Python."""
