"""Compiling kernels: the decorators, their cache on disk, and SIMD values."""

from markovgraph._compile import notice

notice.install()
