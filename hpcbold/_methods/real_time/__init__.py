"""The bold expansion in real time, for an impurity between leads."""
