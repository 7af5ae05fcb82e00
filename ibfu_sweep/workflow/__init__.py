"""The commands of the Python API, which join the other packages together."""
