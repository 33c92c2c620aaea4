"""Reliability trials against the real service, on loopback. docs/guide/operations.md gives the method."""
