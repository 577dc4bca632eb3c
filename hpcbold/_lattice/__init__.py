"""Periodic Hamiltonians, their sums over k and over frequencies, and their symmetries."""
