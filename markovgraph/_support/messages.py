"""Remarks to the user that are no part of a result, and no reason to doubt it."""

import contextlib
import logging
import sys

LOGGER = logging.getLogger("markovgraph")


def say(text: str) -> None:
    """Log a remark, which by default goes to stderr, above any progress bar."""
    bars = getattr(sys.modules.get("tqdm"), "tqdm", None)
    with bars.external_write_mode(file=sys.stderr) if bars else contextlib.nullcontext():
        LOGGER.warning(text)
