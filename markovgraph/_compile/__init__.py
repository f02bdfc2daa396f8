"""Compiling kernels: the decorators, their cache on disk, and SIMD values."""
