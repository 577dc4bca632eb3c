"""The Monte Carlo framework: ranks, limits, signals and checkpoints. It knows no physics."""
