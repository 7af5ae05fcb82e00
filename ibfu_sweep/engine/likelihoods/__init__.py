"""How the observed values scatter about the signal."""
