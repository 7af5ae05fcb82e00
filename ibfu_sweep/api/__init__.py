"""The functions of the public API, one command to a module."""
