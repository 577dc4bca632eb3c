"""The loop on a lattice with a Brillouin zone, which goes through iω."""
