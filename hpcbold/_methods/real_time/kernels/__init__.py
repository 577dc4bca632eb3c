"""The compiled code of the expansion in real time."""
