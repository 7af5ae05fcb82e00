"""The samplers, one to a module. Each is exact: an approximation only ever proposes."""
