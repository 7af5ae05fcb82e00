"""Workers, and the driver itself, as SLURM jobs."""
