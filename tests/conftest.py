"""Fixtures for tests in any folder."""

import contextlib

import pytest

from markovgraph._compile.small import always_compiled


@pytest.fixture(scope="module", params=["by size", "compiled"])
def compiled_and_not(request):
    """Run a module twice: small networks would otherwise never reach the compiled kernels."""
    with always_compiled() if request.param == "compiled" else contextlib.nullcontext():
        yield
