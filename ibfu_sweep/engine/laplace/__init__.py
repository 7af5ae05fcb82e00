"""Laplace approximations, which locate the posterior before it is sampled."""
