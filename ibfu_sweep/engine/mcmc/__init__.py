"""The states, moves and proposals that the samplers are made of."""
