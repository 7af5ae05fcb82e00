"""Numerical kernels in C, for arrays so small that NumPy would spend its time between calls."""
