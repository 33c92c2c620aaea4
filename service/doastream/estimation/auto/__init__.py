"""Counting sources and placing them, by one Bayesian model. docs/methods/auto.md states the method."""
