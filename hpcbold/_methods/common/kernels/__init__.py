"""The compiled Markov chains. They see arrays only, and know nothing of MPI or files."""
