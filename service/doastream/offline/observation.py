"""Everything that a feed delivers while a command listens: its covariance, and how it arrived."""

from collections import Counter

import numpy as np

from doastream.dsp.channel_levels import Levels
from doastream.errors import DoaError, InputError
from doastream.formats.events import Block, Event, Loss, LossKind
from doastream.model.noise import is_unknown, noise_support
from doastream.offline.total import Heard, Total
from doastream.runtime.messages import Estimate
from doastream.settings.processing import Settings

# The span that a rate needs, in frames, before the jitter of one arrival stops mattering.
_RATE_FRAMES = 5


class Hearing:
    """Raises SetupError for settings that the service would refuse."""

    def __init__(self, settings: Settings) -> None:
        self.settings, elements = settings, settings.geometry.size
        self._total = Total(settings)
        self.input_channels = self._total.input_channels
        self.channels = settings.channels or tuple(range(elements))
        self.support = noise_support("diagonal" if is_unknown(settings.noise) else settings.noise, elements)
        self.calibration = settings.responses
        self.positions_follow_channels = False
        """Whether the array is the recording's own, whose positions --channels would reorder too."""
        self.levels = Levels(self.channels)
        self.frames = self.snapshots = 0
        self.losses: Counter[str] = Counter()
        self.last_loss: str | None = None
        self.problem: str | None = None
        """The feed's last complaint since the last usable frame."""
        self.sample_rate_hz: float | None = None
        self.silent_s = 0.0
        """How long a live feed had been silent at the end."""
        self._first: tuple[float, int] | None = None
        self._last_at: float | None = None

    def add(self, block: Block, live: bool = False) -> None:
        """Raises DoaError if the block is of no use."""
        self._total.add(block, live)
        self.levels.add(block)
        self.frames += 1
        self.snapshots += block.length
        self.sample_rate_hz, self.problem = block.sample_rate_hz or self.sample_rate_hz, None

    def handle(self, event: Event, now_s: float | None) -> None:
        """Counts what is wrong, and never raises. `now_s` is None for a recording."""
        if isinstance(event, Block):
            try:
                self.add(event, live=True)
            except DoaError as error:
                kind: LossKind = "wrong_size" if np.isfinite(event.data).all() else "non_finite"
                self.handle(Loss(kind, str(error)), now_s)
            else:
                self._arrived(now_s)
        elif isinstance(event, Loss):
            self._total.interrupt()
            self.losses[event.kind] += event.frames
            self.last_loss = self.problem = event.detail
        else:
            self._total.interrupt()
            self.problem = event.detail
            if now_s is not None and event.kind in ("calibrating", "retuned", "restarted"):
                self._total.clear()  # the phases before and after need not agree

    def end(self, now_s: float) -> None:
        self.silent_s = 0.0 if self._last_at is None else now_s - self._last_at

    @property
    def measured_rate_hz(self) -> float | None:
        if self._first is None or self._last_at is None or self.frames < _RATE_FRAMES:
            return None
        first_at, before = self._first
        return (self.snapshots - before) / (self._last_at - first_at) if self._last_at > first_at else None

    def heard(self) -> Heard:
        """InputError, with the reason, if there is nothing to work on."""
        if (heard := self._total.heard()) is not None:
            return heard
        if self.problem:
            raise InputError(f"no usable data: {self.problem}")
        if self.frames:
            raise InputError(
                "no usable data: too little arrived, or the squelch never opened; listen for longer"
            )
        raise InputError(
            "no data arrived; check the input's address or path and that the sender is running, "
            "or give it longer with --wait"
        )

    def solve(self) -> tuple[Estimate, tuple[str, ...]]:
        """What `estimate` would answer, and the warnings that go with it."""
        return self._total.solve()

    def _arrived(self, now_s: float | None) -> None:
        if now_s is not None:
            self._first, self._last_at = self._first or (now_s, self.snapshots), now_s
