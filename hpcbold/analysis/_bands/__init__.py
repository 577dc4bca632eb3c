"""A(k, ω) and the density of states of a crystal."""
