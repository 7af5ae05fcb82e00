"""What stored results say. Nothing here runs a sampler."""
