"""The background as measured alone, and the input that it holds for. See docs/guide/interference.md."""

import math
from typing import Literal, NamedTuple

from doastream.dsp.input_watch import RATE_TOLERANCE, RETUNE_TOLERANCE, InputWatch
from doastream.model.types import Complexes

DEFAULT_LEARNING_S, LONGEST_LEARNING_S = 3.0, 600.0


class Reception(NamedTuple):
    """What an input has said about itself. None where it has said nothing."""

    channels: int | None
    sample_rate_hz: float | None
    frequency_hz: float | None

    @classmethod
    def of(cls, watch: InputWatch) -> "Reception":
        return cls(watch.channels, watch.sample_rate_hz, watch.frequency_hz)

    def completed_by(self, other: "Reception") -> "Reception":
        return Reception(
            self.channels or other.channels,
            self.sample_rate_hz or other.sample_rate_hz,
            self.frequency_hz or other.frequency_hz,
        )


class MeasuredBackground(NamedTuple):
    covariance: Complexes
    """As a window's: (M, M), or for a band (bins, M, M)."""
    snapshots: int
    reception: Reception
    file: str | None = None
    """None if it was learnt from the feed."""

    def mismatch(self, now: Reception) -> str | None:
        """Why it does not hold for this input, if it does not."""
        # A band's bins follow from the rate, and must be the same ones.
        tolerances = (0.0, RATE_TOLERANCE if self.covariance.ndim == 2 else 0.0, RETUNE_TOLERANCE)
        phrases = ("has {:.10g} channels", "has {:.10g} samples a second", "is tuned to {:.10g} Hz")
        for own, other, tolerance, phrase in zip(self.reception, now, tolerances, phrases, strict=True):
            if own and other and not math.isclose(own, other, rel_tol=tolerance):
                return f"the reference {phrase.format(own)} and the input {phrase.format(other)}"
        return None


class ReferenceState(NamedTuple):
    """All that a new worker must know to carry on with the last one's reference."""

    background: MeasuredBackground | None = None
    """The one in use, also while another is being learnt."""
    learning_s: float | None = None
    trouble: str | None = None
    """Why the last one was dropped, or could not be learnt."""

    @property
    def name(self) -> Literal["none", "learning", "in_use"]:
        return "learning" if self.learning_s else "none" if self.background is None else "in_use"

    def given_up(self, cause: str) -> "ReferenceState":
        """With any learning ended."""
        if self.learning_s is None:
            return self
        return ReferenceState(self.background, None, f"no noise reference was learnt: {cause}")
