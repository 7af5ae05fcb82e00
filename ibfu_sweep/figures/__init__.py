"""Plots, drawn from stored results alone."""
