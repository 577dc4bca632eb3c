"""The loop on the Bethe lattice, which stays in τ."""
