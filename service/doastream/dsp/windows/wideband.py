"""The per-bin sums of the newest sound, in bounded memory."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from doastream.dsp.stft import BinSums, frame_seconds
from doastream.settings.processing import Settings

BUCKETS = 16
_LEAST_SECONDS, _LEAST_FRAMES = 1.0, 16


def default_seconds(settings: Settings) -> float:
    """A narrow band or a large array has long frames, and a direction takes several of them."""
    assert settings.band is not None
    low, high = settings.band
    frame_s = frame_seconds(
        high - low, settings.geometry.aperture_m / settings.wave_speed, settings.geometry.size
    )
    return max(_LEAST_SECONDS, _LEAST_FRAMES * frame_s)


class Piece(NamedTuple):
    sums: BinSums
    samples: int


class SlidingBins:
    """Old buckets are dropped, never subtracted, so a loud burst leaves nothing behind."""

    def __init__(self) -> None:
        self._buckets: deque[Piece] = deque()
        self._samples = 0

    def add(self, pieces: Iterable[Piece], limit: int) -> None:
        """`limit` is the window's length in samples. It falls short of that by at most a bucket."""
        buckets = self._buckets
        for piece in pieces:
            self._samples += piece.samples
            if buckets and (buckets[-1].samples + piece.samples) * BUCKETS <= limit:
                buckets[-1] = Piece(buckets[-1].sums + piece.sums, buckets[-1].samples + piece.samples)
            else:
                buckets.append(piece)
            while self._samples > limit and len(buckets) > 1:
                self._samples -= buckets.popleft().samples

    def current(self) -> Piece | None:
        if not self._buckets:
            return None
        oldest, *rest = (bucket.sums for bucket in self._buckets)
        return Piece(sum(rest, oldest), self._samples)

    def clear(self) -> None:
        self._buckets.clear()
        self._samples = 0
