"""A drive's track, as a phone or a logger saves it."""
