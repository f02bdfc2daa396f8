"""Drawings of networks, and figures of results."""
