"""The compiled chain over lists of operators. Begin with `walk`."""
