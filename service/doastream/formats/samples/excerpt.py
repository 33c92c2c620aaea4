"""The part of a recording that --start and --duration select."""

from collections.abc import Iterator
from typing import NamedTuple

from doastream.errors import SetupError
from doastream.formats.feed import END, Block, FeedItem, Recording


class Trim(NamedTuple):
    start_s: float | None = None
    duration_s: float | None = None


WHOLE = Trim()


def trimmed(recording: Recording, trim: Trim) -> Recording:
    """A duration that reaches beyond the recording's end stops there."""
    return Excerpt(recording, trim) if any(trim) and recording.length else recording


class Excerpt:
    def __init__(self, inner: Recording, trim: Trim) -> None:
        if not (rate_hz := inner.sample_rate_hz):
            flag = "--start" if trim.start_s else "--duration"
            raise SetupError(f"{flag} needs the recording's rate; add ?rate=HZ to its path, or leave it out")
        self._inner, self.channels, self.sample_rate_hz = inner, inner.channels, inner.sample_rate_hz
        self.first = round(min((trim.start_s or 0.0) * rate_hz, END))
        """The snapshots that are left out before it."""
        if self.first >= inner.length:
            raise SetupError(
                f"--start is {trim.start_s:g} s, but the recording lasts {inner.length / rate_hz:.6g} s; "
                "start earlier"
            )
        wanted = max(1, round(min(trim.duration_s * rate_hz, END))) if trim.duration_s else END
        self.length = min(inner.length - self.first, wanted)

    @property
    def frequency_hz(self) -> float | None:
        """The receiver may have been retuned before the excerpt begins."""
        stated = (item.frequency_hz for item in self.items(1, 0, 1) if isinstance(item, Block))
        return self._inner.frequency_hz and (next(stated, None) or self._inner.frequency_hz)

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        return self._inner.items(block_snapshots, self.first + start, self.first + min(stop, self.length))
