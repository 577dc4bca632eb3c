"""Solving one impurity problem: the choice of a method, and its run in the framework."""
