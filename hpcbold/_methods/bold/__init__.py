"""BoldNCA, BoldOCA and BoldTCA. With a bare P it resumes the `cthyb` checkpoints of format 1."""
