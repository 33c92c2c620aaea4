"""Reading a stretch of a file in pieces.

Nothing is mapped: a map's pages count as resident memory, and touching one whose file has shrunk kills
the process.
"""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path

from doastream.errors import InputError
from doastream.formats.samples.reading import reading


@dataclass(frozen=True, slots=True)
class Extent:
    path: Path
    start: int
    size: int
    opened_as: os.stat_result
    may_grow: bool
    """A recorder may still be appending to the file."""
    unpacked: bytearray | None = field(default=None, repr=False, compare=False)
    """What a compressed file holds. `start` and `size` then refer to this."""

    @classmethod
    def of(cls, path: Path, *, may_grow: bool = False) -> "Extent":
        with reading(path):
            status = path.stat()
        return cls(path.absolute(), 0, status.st_size, status, may_grow)

    def part(self, offset: int, size: int) -> "Extent":
        return replace(self, start=self.start + offset, size=size)

    def read(self, offset: int, size: int) -> memoryview:
        if offset < 0 or not 0 <= size <= self.size - offset:
            raise InputError(f"{self.path} is truncated; copy or save it again")
        if self.unpacked is not None:
            return memoryview(self.unpacked[self.start + offset : self.start + offset + size])
        content = bytearray(size)
        with reading(self.path), self.path.open("rb") as file:
            file.seek(self.start + offset)
            if file.readinto(content) < size or self._has_changed(os.fstat(file.fileno())):
                raise InputError(f"{self.path} changed while it was being read; start again")
        return memoryview(content)

    def _has_changed(self, now: os.stat_result) -> bool:
        then = self.opened_as
        if self.may_grow and now.st_ino == then.st_ino:
            return now.st_size < then.st_size
        return (now.st_size, now.st_mtime_ns) != (then.st_size, then.st_mtime_ns)
