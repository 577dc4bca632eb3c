"""Solving a job in real time."""
