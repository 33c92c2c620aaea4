"""Bytes to values and back, with no sockets. Samples come out as the items of `formats.feed`."""
