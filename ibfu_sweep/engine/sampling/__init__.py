"""The fast sampler: a linearised model proposes, and the true simulator decides."""
