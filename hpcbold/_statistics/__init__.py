"""Bins of named sums, and the statistics of any Markov chain. Nothing here knows physics or MPI."""
