"""What every command notes of its input: the tuning, which channels clip, and what arrived or was lost."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from doastream.errors import DoaError, NotFiniteError
from doastream.formats.feed import Block, Loss

# A sender may report measured values. Wander this small moves no angle and is not a retune.
RETUNE_TOLERANCE = 1e-5
RATE_TOLERANCE = 1e-3
CLIP_MEMORY_S = 5.0


class InputWatch:
    """`used` are the input channels that belong to the array."""

    def __init__(self, used: Sequence[int]) -> None:
        self._used = frozenset(used)
        self.frequency_hz: float | None = None
        self.sample_rate_hz: float | None = None
        self.channels: int | None = None
        self._period: int | None = None
        self._clipped_at: dict[int, float] = {}
        self.frames = self.snapshots = 0
        """Those that could be used."""
        self.losses: Counter[str] = Counter()
        """Frames, by the kind of loss."""
        self.last_loss: str | None = None

    def see(self, block: Block, now_s: float) -> str | None:
        """How the block differs from those before it, if so much that they must not be mixed."""
        for channel in block.clipped:
            if channel in self._used:
                self._clipped_at[channel] = now_s
        self._period, change = block.period, None
        if (channels := block.data.shape[1]) != self.channels:
            change = self.channels and f"changed from {self.channels} to {channels} channels"
            self.channels = channels
        if _moved(old := self.sample_rate_hz, new := block.sample_rate_hz, RATE_TOLERANCE):
            change = f"changed from {old:g} to {new:g} samples a second" if old else change
            self.sample_rate_hz = new
        tolerance = 0.0 if block.exact_frequency else RETUNE_TOLERANCE
        if _moved(old := self.frequency_hz, new := block.frequency_hz, tolerance):
            change = f"retuned from {old:g} to {new:g} Hz" if old else change
            self.frequency_hz = new
        return change or None

    def count(self, block: Block) -> None:
        """A block that has proved usable."""
        self.frames += 1
        self.snapshots += block.length

    def lose(self, loss: Loss) -> None:
        self.losses[loss.kind] += loss.frames
        self.last_loss = loss.detail

    def is_first_tuning(self, block: Block) -> bool:
        """A sender that speaks of its frequency only when it changes may have been anywhere before."""
        return bool(block.frequency_hz and not self.frequency_hz)

    def forget_tuning(self) -> None:
        """A sender that starts again may be tuned elsewhere, whether it says so or not."""
        self.frequency_hz = self.sample_rate_hz = None

    def steadied(self, block: Block) -> Block:
        """With the rate as last stated, free of wander, since filters are built for one rate."""
        rate_hz = self.sample_rate_hz
        return block if block.sample_rate_hz == rate_hz else replace(block, sample_rate_hz=rate_hz)

    def distinct(self, snapshots: int, spanned: int) -> int:
        """What a window's `snapshots` are worth, if the `spanned` ones of a looped input hold repeats."""
        if not self._period or spanned <= self._period or not snapshots:
            return snapshots
        # Each of `rest` snapshots weighs rounds + 1, and each of the others rounds.
        rounds, rest = divmod(spanned, self._period)
        share = spanned / (self._period * rounds**2 + rest * (2 * rounds + 1))
        return max(round(snapshots * share), 1)

    def clipped(self, since_s: float = -math.inf) -> tuple[int, ...]:
        return tuple(sorted(channel for channel, at in self._clipped_at.items() if at >= since_s))


def as_loss(refusal: DoaError) -> Loss:
    """How a block that was refused is counted."""
    return Loss("non_finite" if isinstance(refusal, NotFiniteError) else "wrong_size", str(refusal))


def clipping_warnings(channels: Sequence[int]) -> tuple[str, ...]:
    if not channels:
        return ()
    names = ", ".join(map(str, channels))
    return (f"clipping on input channel(s) {names} can give false directions; lower the gain",)


def _moved(old: float | None, new: float | None, tolerance: float) -> bool:
    return bool(new and new != old and not (old and math.isclose(old, new, rel_tol=tolerance)))
