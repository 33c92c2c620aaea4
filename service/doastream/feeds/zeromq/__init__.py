"""Receiving over ZeroMQ."""
