"""The two files of a recording being made, kept readable at every instant."""

import os
from io import FileIO
from pathlib import Path

from doastream.errors import SetupError
from doastream.formats.sigmf.fields import DATA, META, SUFFIXES
from doastream.formats.whole_file import write_whole

_PIECE_BYTES = 2**16


class Output:
    """Nothing is created before the first samples, since other programs cannot open an empty dataset."""

    def __init__(self, name: str, replace: bool = False) -> None:
        stem = os.path.expanduser(name)  # noqa: PTH111 (pathlib raises for an unknown user)
        stem = next((stem[: -len(suffix)] for suffix in SUFFIXES if stem.lower().endswith(suffix)), stem)
        folder, base = os.path.split(stem)
        if base in ("", ".", ".."):
            raise SetupError(f"{name!r} names no file; give the recording a name, such as take1")
        if not Path(folder).is_dir() or not os.access(folder or ".", os.W_OK):
            raise SetupError(
                f"cannot write in {folder or '.'!r}; name a directory that exists and is writable"
            )
        self.meta_path, self.data_path = Path(stem + META), Path(stem + DATA)
        for suffix in SUFFIXES:
            if os.path.lexists(stem + suffix) and not (replace and suffix in (META, DATA)):
                raise _taken(stem + suffix)
        self._replaced = (self.meta_path, self.data_path) if replace else ()
        self.size_bytes = 0
        self._data: FileIO | None = None

    def create(self, metadata: bytes, first_snapshot: memoryview) -> None:
        """Exclusively, so that a file which has appeared in the meantime is safe too."""
        try:
            for path in self._replaced:
                path.unlink(missing_ok=True)
            self._data = FileIO(self.data_path, "x")
            self.append(first_snapshot, len(first_snapshot))
            write_whole(self.meta_path, metadata, replace=False)
        except OSError as error:
            if self._data is not None:
                self._data.close()
                self.data_path.unlink(missing_ok=True)
            self._data, self.size_bytes = None, 0
            if isinstance(error, FileExistsError):
                raise _taken(error.filename2 or error.filename) from None
            raise

    def append(self, content: memoryview, snapshot_bytes: int) -> None:
        """A kill can cut a write at any page. Setting the length first keeps it to whole snapshots."""
        assert self._data is not None
        step = max(1, _PIECE_BYTES // snapshot_bytes) * snapshot_bytes
        for start in range(0, len(content), step):
            piece = content[start : start + step]
            end = self.size_bytes + len(piece)
            try:
                self._data.truncate(end)
                while piece:
                    piece = piece[os.write(self._data.fileno(), piece) :]
            except OSError:
                self._data.truncate(self.size_bytes)
                raise
            self.size_bytes = end

    def describe(self, metadata: bytes) -> None:
        write_whole(self.meta_path, metadata, replace=True)

    def close(self) -> None:
        if self._data is not None:
            with self._data as file:
                self._data = None
                os.fsync(file.fileno())


def _taken(path: object) -> SetupError:
    return SetupError(f"{path} exists, and a recording is never overwritten; choose another name")
