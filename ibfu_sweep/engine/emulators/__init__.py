"""What stands for eta: an emulator trained on a table of runs, or a Python function."""
