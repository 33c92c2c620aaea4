"""Samples and tracks in, each source alone out. docs/guide/listen.md describes it."""
