"""Sliding sums of the newest snapshots."""
