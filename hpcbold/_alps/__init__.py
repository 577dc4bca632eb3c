"""`hpcbold-alps`: the files of ALPS's segment and matrix solvers, around our own solver."""
