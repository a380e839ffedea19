"""Compile kernels with Numba. No other package imports Numba or llvmlite."""
