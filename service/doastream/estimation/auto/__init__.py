"""Counting sources and refining them by likelihood. docs/methods/auto.md describes the method."""
