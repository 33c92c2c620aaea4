"""Where `listen --mode iq` writes: a SigMF recording, a folder with one for each track, or a pipe."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from doastream.cli.listen_output import check_outputs, writing
from doastream.errors import SetupError
from doastream.formats.feed import Block
from doastream.formats.sigmf.output import Output
from doastream.formats.sigmf.writer import Writer
from doastream.offline.listening import Piece

_FORMS = "give --output a SigMF recording's name, a folder such as tracks/, or - to pipe raw cf32_le"
_ZEROS_AT_ONCE = 2**20


class IqOutput:
    """Every recording starts with the input, and its gaps are zeros."""

    def __init__(self, name: str | None, force: bool, inputs: Sequence[str]) -> None:
        if not name or name.lower().endswith(".wav") or (name == "-" and sys.stdout.isatty()):
            raise SetupError(f"--mode iq writes complex samples; {_FORMS}")
        self._name, self.is_folder = name, name != "-" and (name.endswith(os.sep) or os.path.isdir(name))  # noqa: PTH112
        self.names: dict[int, str] = {}
        self._open: dict[str, tuple[Output, Writer]] = {}
        self._force = force
        if name != "-":
            with writing(name):
                if self.is_folder:
                    files = list(Path(name).glob("track-*.sigmf-*"))
                else:
                    output = Output(name, replace=True)
                    files = [output.meta_path, output.data_path]
                check_outputs(files, force, inputs)

    def write(self, piece: Piece, rate_hz: float) -> None:
        with writing(self._name):
            if self._name == "-":
                self.names |= dict.fromkeys(piece.audio, f"standard output, as cf32_le at {rate_hz:.10g} Hz")
                samples = next(iter(piece.audio.values()), np.zeros(piece.length))
                sys.stdout.buffer.write(samples.astype("<c8").tobytes())
                sys.stdout.buffer.flush()
                return
            for track, samples in piece.audio.items():
                frequency_hz = piece.frequencies_hz.get(track)
                if not samples.any():  # until then, its frequency may not be known
                    continue
                if self.is_folder:
                    Path(self._name).mkdir(parents=True, exist_ok=True)
                name = str(Path(self._name, f"track-{track}")) if self.is_folder else self._name
                output, writer = self._recording(name)
                self.names[track] = str(output.meta_path)
                while missing := min(piece.start - writer.snapshots, _ZEROS_AT_ONCE):
                    writer.add(Block(np.zeros((missing, 1), np.complex64), None, None, rate_hz, frequency_hz))
                writer.add(Block(samples[:, None], None, None, rate_hz, frequency_hz))

    def close(self) -> None:
        with writing(self._name):
            for output, writer in self._open.values():
                writer.save(now=True)
                output.close()

    def _recording(self, name: str) -> tuple[Output, Writer]:
        if name not in self._open:
            self._open[name] = (output := Output(name, self._force)), Writer(output)
        return self._open[name]
