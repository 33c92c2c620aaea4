"""What sound and radio share: the sources that a separator is told of, and its interface."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from doastream.estimation.result import Learnt
from doastream.settings.processing import Settings

Mode = Literal["fm", "am", "usb", "lsb", "iq"]
"""How a radio signal becomes the output. Sound has none."""

Samples = NDArray[Any]
"""(N, M): one column for each element, at the input's rate."""
Audio = dict[int, NDArray[Any]]
"""By track id, all of one length: float32 with a full scale of 1, or complex64 in mode iq."""
NOBODY = 0
"""No track has this id, so its silence keeps the time while nothing is wanted."""


class TrackedSource(NamedTuple):
    track_id: int
    angle_deg: float
    elevation_deg: float | None = None
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    """Both as a `Source` has them."""
    snr_db: float | None = None
    noise: bytes = b""
    """The noise covariance of its estimate, as an `Estimate` holds it."""


class Separator(Protocol):
    """Takes blocks of any size, and is not thread-safe. After a retune or a new rate, make another.

    Sample n of all that `push` and `flush` return lies n / `rate_hz` seconds after the first sample pushed,
    whichever tracks are wanted. A wanted track that `steer` has not named is silent.
    """

    @property
    def rate_hz(self) -> float:
        """Of the output."""

    @property
    def latency_s(self) -> float:
        """The most by which the output lags what was pushed."""

    def steer(self, sources: Sequence[TrackedSource], learnt: Learnt | None = None) -> None:
        """All the sources of the latest estimate, wanted or not, and any news of the array."""

    def learn_noise(self, samples: Samples) -> None:
        """The next block of a noise reference."""

    def push(self, samples: Samples, wanted: Collection[int]) -> Audio:
        """What is ready, which may be no samples."""

    def flush(self, wanted: Collection[int]) -> Audio:
        """The rest, once the input has ended."""


def tracked(sources: Iterable[Mapping[str, Any]], noise: bytes = b"") -> list[TrackedSource]:
    """Those of an estimate's sources that have a track. Radio needs that estimate's `noise` too."""
    return [
        TrackedSource._make([*(source[name] for name in TrackedSource._fields[:-1]), noise])
        for source in sources
        if source["track_id"] is not None
    ]


def element_samples(data: Samples, settings: Settings) -> Samples:
    """A block's samples as a separator takes them: picked and calibrated, with none filtered or dropped."""
    if settings.channels is not None:
        data = data.take(settings.channels, axis=1)
    if settings.swap_iq:
        data = data.conj()
    if (table := settings.calibration_table) is None:
        return data
    correction = table.correction_for(settings.element_channels, settings.swap_iq)
    return np.asarray(data * correction.astype(np.complex64))
