"""Guessing a study from a user's tables, for `init`, and the examples that it writes."""
