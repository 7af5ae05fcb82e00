"""The study file, its tables and its simulator: what is to be calibrated."""
