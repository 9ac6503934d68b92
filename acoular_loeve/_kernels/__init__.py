"""Numba kernels. They compile on first use, are cached on disk and release the GIL."""
