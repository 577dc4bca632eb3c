"""The compiled matrix chain. `walk` is its loop, and `state` describes its data."""
