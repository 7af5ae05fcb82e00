"""The Gaussian algebra of a model, in data space or in weight space."""
