"""Compiling for the CPU with Numba: the cache on disk, and its keys."""
