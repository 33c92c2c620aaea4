"""Measuring the channels' gains and phases, for `doastream calibrate` and for the running service."""
