"""BoldNCA and BoldOCA, and with a bare P the plain expansion on matrix blocks."""
