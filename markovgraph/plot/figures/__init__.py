"""Figures of results, through matplotlib."""
