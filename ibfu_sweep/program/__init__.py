"""The user's own simulator, as a program: its deck, one run of it, and its results."""
