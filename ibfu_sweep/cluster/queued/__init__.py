"""Workers, and the driver itself, as the jobs of a batch scheduler."""
