"""The chain over lists of operators: both bold expansions, and the bare one on matrix blocks."""
