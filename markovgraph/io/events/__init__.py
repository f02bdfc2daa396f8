"""Readers of event logs."""
