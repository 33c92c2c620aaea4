"""Where `listen` writes: a file, a folder with a file for each track, or a pipe."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import numpy as np
from numpy.typing import NDArray

from doastream.cli.output_file import check_output
from doastream.errors import SetupError
from doastream.formats import wav
from doastream.formats.sigmf.fields import DATA, META
from doastream.offline.listening import Piece

_FORMS = "give --output a name that ends in .wav, a folder such as tracks/, or - for a pipe"
_NOTHING = np.zeros(0, np.float32)


class Output(Protocol):
    is_folder: bool
    names: dict[int, str]
    """Where each track went."""

    def write(self, piece: Piece, rate_hz: float) -> None: ...

    def close(self) -> None: ...


def output_at(name: str | None, force: bool, inputs: Sequence[str]) -> Output:
    """SetupError at once if it cannot be written, or would replace something unasked."""
    if not name:
        raise SetupError(f"--output is missing; {_FORMS}")
    if name == "-":
        if sys.stdout.isatty():
            raise SetupError("standard output is a terminal; pipe it to a player, as in `| ffplay -`")
        return _Pipe(sys.stdout.buffer, "standard output")
    path = Path(name)
    with writing(path):
        if path.is_fifo() or path.is_char_device():
            return _Pipe(path.open("wb"), name)
        is_folder = path.is_dir() or name.endswith(("/", os.sep)) or not path.suffix
        if not is_folder and path.suffix.lower() != ".wav":
            raise SetupError(f"cannot tell which format {name!r} should have; {_FORMS}")
        if is_folder and path.is_file():
            raise SetupError(f"{name} is a file, and not a folder; {_FORMS}")
        check_outputs(path.glob("track-*.wav") if is_folder else [path], force, inputs)
    return _Files(path, is_folder, force)


def check_outputs(files: Iterable[Path], force: bool, inputs: Sequence[str]) -> None:
    """A SigMF input may be named by either of its files, or by their stem."""
    read = {Path(each.partition("?")[0]).resolve() for each in inputs}
    for file in files:
        real = file.resolve()
        stem = [real.with_suffix("")] if real.suffix in (META, DATA) else []
        if file.exists() and read & {real, real.parent, *stem}:
            raise SetupError(f"{file} is part of the input; give another --output")
        check_output(file, force)


class _Pipe:
    is_folder = False

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self._name, self._has_header = stream, name, False
        self.names: dict[int, str] = {}

    def write(self, piece: Piece, rate_hz: float) -> None:
        self.names |= dict.fromkeys(piece.audio, self._name)
        samples = next(iter(piece.audio.values()), np.zeros(piece.length))
        with writing(self._name):
            self._stream.write((b"" if self._has_header else wav.header(rate_hz)) + wav.encoded(samples))
            self._stream.flush()
        self._has_header = True

    def close(self) -> None:
        if self._stream is not sys.stdout.buffer:
            with writing(self._name):
                self._stream.close()


class _Files:
    """A file appears with its track's first audio, and can be played as it grows. Gaps are zeros."""

    def __init__(self, path: Path, is_folder: bool, force: bool) -> None:
        self._path, self.is_folder, self._force = path, is_folder, force
        self.names: dict[int, str] = {}
        self._rate_hz, self._length = 0.0, 0

    def write(self, piece: Piece, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        for track_id, samples in piece.audio.items():
            path = self._path / f"track-{track_id}.wav" if self.is_folder else self._path
            if str(path) not in self.names.values():
                with writing(path):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.open("wb" if self._force else "xb").close()
            self.names[track_id] = str(path)
            self._put(path, piece.start, samples)
        self._length = piece.start + piece.length

    def close(self) -> None:
        for name in set(self.names.values()):
            self._put(Path(name), self._length, _NOTHING)

    def _put(self, path: Path, start: int, samples: NDArray[Any]) -> None:
        with writing(path), path.open("r+b") as file:
            file.seek(wav.HEADER_BYTES + start * wav.SAMPLE_BYTES)
            file.write(wav.encoded(samples))
            file.truncate()
            file.seek(0)
            file.write(wav.header(self._rate_hz, start + len(samples)))


@contextmanager
def writing(name: Path | str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:  # the player was closed, which is no fault
        raise
    except OSError as error:
        raise SetupError(f"cannot write {name}: {error.strerror}; check --output and the disk") from None
