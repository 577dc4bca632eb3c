"""Compiled parts of every chain. Kernels see arrays only, and know nothing of MPI or files."""
