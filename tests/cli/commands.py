"""Running the command as a process, and reading what it prints."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

DATA = Path(__file__).parents[2] / "data"
SMALL_ALLOY = ["alloy", "--size", "4", "--rates", "1", "4", "--method", "kmc", "--workers", "1"]


def strict_json(text):
    def refuse(token):
        raise AssertionError(f"{token} is not JSON")

    return json.loads(text, parse_constant=refuse)


def start(*words, **options):
    """Start the command. A test runner in the background ignores Ctrl-C, and its children would."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            [sys.executable, "-m", "markovgraph", *map(str, words)], **pipes | options
        )
    finally:
        signal.signal(signal.SIGINT, previous)


def wait_until(condition, process, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)
