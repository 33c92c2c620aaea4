"""One window over all that is heard: a whole recording, or a few seconds of a feed."""

import math

import numpy as np

from doastream.dsp.conditioning.impulses import impulse_notes
from doastream.dsp.input_watch import InputWatch
from doastream.dsp.outer_products import block_covariance
from doastream.dsp.preprocessor import Preprocessor
from doastream.dsp.recording_reader import Advance, RecordingReader
from doastream.dsp.stft import BinSums
from doastream.dsp.windows.signals import SignalWindows
from doastream.dsp.windows.window import Window
from doastream.errors import InputError
from doastream.feeds.replay import DEFAULT_RATE_HZ
from doastream.formats.feed import Block, Recording
from doastream.model.trail import Placed
from doastream.model.types import Complexes
from doastream.settings.processing import Settings

_BLOCK_SNAPSHOTS = 2**16


class InputChangedError(InputError):
    """A block cannot be mixed with those before it."""

    def __init__(self, change: str) -> None:
        super().__init__(
            f"the recording is {change}, so it has no single answer; "
            "write directions over time with --output, or replay it with `doastream serve`"
        )
        self.change = change


class CumulativeWindow:
    """Everything that the service would put in its window, with nothing ever leaving.

    It parts the band into --signals only if told to `scan`.
    """

    def __init__(self, settings: Settings, judge_dc: bool = True, scan: bool = False) -> None:
        settings = settings if scan else settings.model_copy(update={"signals": None})
        self.settings, self._is_band = settings, settings.band is not None
        self._judge_dc = judge_dc
        self.input = InputWatch(settings.element_channels)
        self.clear()

    def clear(self) -> None:
        """Forgets the samples, and keeps what is known of the input."""
        self.preprocessor = Preprocessor(self.settings, self._judge_dc)
        self._products: Complexes = np.zeros((), np.complex128)
        self._count, self._cleared_at = 0, self.input.snapshots
        self._bins: BinSums | None = None
        self._signals = SignalWindows(self.settings, math.inf) if self.settings.signals else None
        self._now_s = 0.0
        self.placed: Placed | None = None
        """That of the last block. None if the blocks are from different places or drives."""
        self.placed_s = 0.0
        """How long they took on its clock."""

    def add(self, block: Block) -> None:
        """Raises DoaError if the block is unusable, or cannot be mixed with the earlier ones."""
        self.preprocessor.conditioner.check(block.data.shape[1])
        self._now_s += block.length / (block.sample_rate_hz or DEFAULT_RATE_HZ)
        if change := self.input.see(block, self._now_s):
            raise InputChangedError(change)
        conditioned = self.preprocessor.condition(self.input.steadied(block), self._now_s)
        if (signals := self._signals) is not None:
            signals.commit(signals.prepare(self.preprocessor, conditioned, self._now_s) or [], self._now_s)
        elif self._is_band:
            for sums, _ in self.preprocessor.pieces(conditioned, self._now_s, _BLOCK_SNAPSHOTS):
                self._bins = sums if self._bins is None else self._bins + sums
        elif (kept := self.preprocessor.gated(conditioned, self._now_s)) is not None:
            products, count = block_covariance(kept)
            self._products, self._count = self._products + products, self._count + count
        if self.input.snapshots == self._cleared_at:
            self.placed, self.placed_s = block.placed, self._now_s
        elif self.placed and block.placed and block.placed.follows(self.placed):
            self.placed, self.placed_s = block.placed, self.placed_s + block.placed.at_s - self.placed.at_s
        else:
            self.placed = None
        self.input.count(block)

    def interrupt(self) -> None:
        """Samples are missing."""
        self.preprocessor.interrupt()

    def window(self) -> Window | None:
        """None if nothing has entered."""
        if self._signals is not None:
            self._signals.flush()
            current = self._signals.current(self.preprocessor, self.input.frequency_hz, self._now_s)
            return current and current[0]._replace(clipped=bool(self.input.clipped()))
        contents = (self._products / self._count, self._count) if self._count else self._bins
        if contents is None:
            return None
        window = self.preprocessor.window(contents, self.input.frequency_hz)
        snapshots = self.input.distinct(window.snapshots, self.input.snapshots - self._cleared_at)
        notes = (*window.notes, *impulse_notes(self.preprocessor.conditioner.impulses))
        return window._replace(snapshots=snapshots, notes=notes, clipped=bool(self.input.clipped()))

    def read(self, recording: Recording, advance: Advance = lambda _: None) -> Window:
        """Adds a whole recording, in bounded memory."""
        self.preprocessor.conditioner.check(recording.channels)
        for item in RecordingReader(recording, self.settings, advance).items(_BLOCK_SNAPSHOTS):
            if isinstance(item, Block):
                self.add(item)
            else:
                self.interrupt()
        if (window := self.window()) is not None:
            return window
        if self.preprocessor.squelch is not None and self.preprocessor.squelch.report():
            return self.preprocessor.window(None, self.input.frequency_hz)
        if self._signals is not None:
            raise InputError(
                "the recording is too short to part into signals; record for 10 ms and 512 samples at least, "
                "or select one signal with --offset and --bandwidth"
            )
        if self.preprocessor.transit_note:
            raise InputError(f"the recording is shorter than one frame: {self.preprocessor.transit_note}")
        raise InputError(
            "the recording holds no snapshots, or too few for the selection; check that it is the right file"
        )
