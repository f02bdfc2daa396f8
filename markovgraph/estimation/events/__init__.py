"""Conditioning another program's steps: the recorder, and the checks of a log."""
