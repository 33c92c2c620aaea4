"""What every feed yields, whatever its wire or file format."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, Protocol, get_args

from numpy.typing import NDArray

from doastream.model.trail import Placed

END = 2**62
"""A snapshot beyond the end of any recording."""


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive snapshots or, when `snapshots` is set, the covariance of that many."""

    data: NDArray[Any]
    """(N, M) floating-point samples, real or complex; or an (M, M) covariance."""
    snapshots: int | None = None
    time: float | None = None
    """Unix seconds of the last sample, by the sender's clock."""
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    clipped: tuple[int, ...] = ()
    """Input channels that reached their converter's limit, if the feed can tell."""
    dc_offset: bool = False
    """The receiver leaves an offset in its samples, which would read as a source unless removed."""
    exact_frequency: bool = False
    """The frequency is a setting, not a measurement, so even the smallest change is a retune."""
    period: int | None = None
    """The snapshots after which the input repeats itself, as a looped recording does."""
    placed: Placed | None = None
    """Where the station was, if the recording or a GPS tells."""

    @property
    def length(self) -> int:
        """In snapshots, whether it holds them or their covariance."""
        return self.snapshots or len(self.data)


@dataclass(frozen=True, slots=True)
class Notice:
    """The feed's own state changed."""

    kind: Literal["calibrating", "retuned", "restarted", "disconnected", "ended"]
    detail: str


LossKind = Literal["gap", "malformed", "wrong_size", "oversized", "non_finite"]
LOSS_KINDS: tuple[str, ...] = get_args(LossKind)


@dataclass(frozen=True, slots=True)
class Loss:
    """Frames that never arrived (`gap`), or that arrived and had to be dropped."""

    kind: LossKind
    detail: str
    frames: int = 1


FeedItem = Block | Notice | Loss


class Feed(Protocol):
    """A live source. Bad data comes back as a `Loss`, never as an exception."""

    def read(self, timeout_s: float) -> FeedItem | None:
        """The next item, or None if there was none in time."""

    def close(self) -> None: ...


class Recording(Protocol):
    """A stored source. A file that cannot be read raises `InputError`."""

    @property
    def channels(self) -> int: ...

    @property
    def length(self) -> int:
        """Snapshots in the whole recording."""

    @property
    def sample_rate_hz(self) -> float | None: ...

    @property
    def frequency_hz(self) -> float | None: ...

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        """Snapshots `start` up to `stop`, in blocks of at most `block_snapshots`. The rest are not read."""
