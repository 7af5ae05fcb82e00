"""Loops in C, for matrices so small that NumPy would spend its time between calls."""
