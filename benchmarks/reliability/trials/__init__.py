"""Reliability trials against the real service, on loopback. docs/reference/faults.md has the results.

Each starts the service with the demo's array, window and settings, and needs the `dev` and `bench` extras
and a quiet machine. Memory is the resident size of both processes. A direction is right within 1 degree.
An `ok` is old if it is past --stale-after plus one update period by the sender's clock, lacks a direction
that was true at its time stamp, holds one from before a kill, or outlives its worker by 0.25 s.
"""
