"""WAV of 32-bit floats, which cannot clip, for files that grow and for pipes."""

import struct
from typing import Any

from numpy.typing import NDArray

SAMPLE_BYTES = 4
_IEEE_FLOAT = 3
_HEADER = struct.Struct("<4sI4s4sIHHIIHHH4sI")
HEADER_BYTES = _HEADER.size
_UNKNOWN_SIZE = 2**32 - 1


def header(rate_hz: float, samples: int | None = None, channels: int = 1) -> bytes:
    """With no count, or one that does not fit, players read on to the end."""
    frame = channels * SAMPLE_BYTES
    size = _UNKNOWN_SIZE if samples is None else min(frame * samples, _UNKNOWN_SIZE)
    rate = max(round(rate_hz), 1)
    form = (b"fmt ", 18, _IEEE_FLOAT, channels, rate, rate * frame, frame, 8 * SAMPLE_BYTES, 0)
    return _HEADER.pack(b"RIFF", min(size + HEADER_BYTES - 8, _UNKNOWN_SIZE), b"WAVE", *form, b"data", size)


def encoded(samples: NDArray[Any]) -> bytes:
    return samples.astype("<f4").tobytes()
