"""Σ(ω) by maximum entropy."""
