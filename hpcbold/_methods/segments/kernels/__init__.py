"""The compiled chain over segments. Begin with `walk`."""
