"""WAV, FLAC and whatever else libsndfile reads."""

import logging
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from doastream.errors import InputError
from doastream.formats.feed import END, Block, FeedItem
from doastream.formats.samples.reading import clipped_channels, pieces, reading

SUFFIXES = (".wav", ".flac", ".rf64", ".w64")
OTHER_SUFFIXES = (".aif", ".aiff", ".aifc", ".au", ".caf", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".htk")
"""The rest are known by their headers, when a file is named on its own."""

_FULL_SCALE = {
    "PCM_U8": 1 - 2**-7,
    "PCM_S8": 1 - 2**-7,
    "PCM_16": 1 - 2**-15,
    "PCM_24": 1 - 2**-23,
    "PCM_32": 1 - 2**-23,
}
_UNKNOWN_FRAMES = 2**62
_MOST_HEADER_BYTES = 2**16
# libsndfile reads a cut-off file as if it were whole, and says so only in its log.
_SHORTFALL = re.compile(
    r"^ *(?:data|riff|Riff size|SSND|Data Size) +: (\d+) \(should be (\d+)\)", re.MULTILINE
)
_LOSSY = ("VORBIS", "OPUS", "MPEG")
# Raw samples can pass for these by chance.
_WEAK_HEADERS = ("MP3", "MAT4", "HTK", "MPC2K")

_log = logging.getLogger(__name__)


class SoundRecording:
    frequency_hz: float | None = None

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        with reading(path), self._open() as file:
            self.channels: int = file.channels
            self.length: int = file.frames
            self.sample_rate_hz: float | None = float(file.samplerate)
            self._subtype: str = file.subtype
            self.format: str = file.format
            _check_complete(path, file.extra_info)
            if not self.length and path.stat().st_size > _MOST_HEADER_BYTES:
                raise InputError(
                    f"{path} has data, but its header counts no samples, as when a recorder is killed; "
                    "rewrite it with a tool that ignores the stated length"
                )
        if self.length > _UNKNOWN_FRAMES:
            raise InputError(f"{path} does not state its length; encode it again to a file, not a pipe")
        if self._subtype.startswith(_LOSSY):
            _log.warning("%s has lossy compression, which can alter the phases that give directions", path)

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        full_scale = _FULL_SCALE.get(self._subtype)
        dtype = "float64" if self._subtype == "DOUBLE" else "float32"
        with reading(self._path), self._open() as file:
            if start and file.seekable():
                file.seek(start)
            elif start:  # a few codecs, such as GSM, can only be read through
                for _, count in pieces(0, start, block_snapshots, self.channels):
                    file.read(count)
            for _, count in pieces(start, min(stop, self.length), block_snapshots, self.channels):
                data = file.read(count, dtype, always_2d=True)
                if data.shape != (count, self.channels):
                    raise InputError(f"{self._path} is truncated, or changed while being read; copy it again")
                clipped = clipped_channels(data, full_scale) if full_scale else ()
                yield Block(data, sample_rate_hz=self.sample_rate_hz, clipped=clipped)

    def _open(self) -> Any:
        try:
            import soundfile
        except OSError:
            raise InputError("sound files need libsndfile; install your system's package of it") from None
        self._path.open("rb").close()  # libsndfile calls every refusal "System error".
        try:
            return soundfile.SoundFile(self._path if os.name == "nt" else os.fsencode(self._path))
        except soundfile.LibsndfileError as error:
            raise ValueError(error.error_string.rstrip(".")) from None


def is_sound(path: Path) -> bool:
    try:
        return SoundRecording(path).format not in _WEAK_HEADERS
    except InputError:
        return False


def _check_complete(path: Path, log: str) -> None:
    for stated, present in (map(int, match) for match in _SHORTFALL.findall(log)):
        # A recorder that writes to a pipe cannot know the size, and states about 2 or 4 GiB.
        is_placeholder = any(abs(stated - limit) <= 2**16 for limit in (2**31, 2**32))
        if present < stated and not is_placeholder:
            raise InputError(f"{path} is truncated: it has {present} of {stated} bytes; copy it again")
