"""Separates sound."""

from collections.abc import Collection, Sequence

import numpy as np

from doastream.estimation.result import Learnt
from doastream.separation.base import Audio, Samples, TrackedSource
from doastream.settings.processing import Settings


class SoundSeparator:
    """So far, every track is the first element's sound."""

    latency_s = 0.0

    def __init__(self, settings: Settings, rate_hz: float, live: bool) -> None:
        self.rate_hz, self._elements = rate_hz, settings.geometry.size

    def steer(self, sources: Sequence[TrackedSource], learnt: Learnt | None = None) -> None:
        pass

    def learn_noise(self, samples: Samples) -> None:
        pass

    def push(self, samples: Samples, wanted: Collection[int]) -> Audio:
        return {track: samples[:, 0].astype("float32") for track in wanted}

    def flush(self, wanted: Collection[int]) -> Audio:
        return self.push(np.zeros((0, self._elements)), wanted)
