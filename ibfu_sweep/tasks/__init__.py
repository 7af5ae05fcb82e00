"""What a worker does: from a problem and settings to the records of a results folder."""
