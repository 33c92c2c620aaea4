"""One window over a whole recording."""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from doastream.dsp.conditioning.impulses import impulse_notes
from doastream.dsp.input_watch import InputWatch
from doastream.dsp.outer_products import block_covariance
from doastream.dsp.preprocessor import Chain, Window
from doastream.dsp.stft import BinSums
from doastream.errors import InputError
from doastream.feeds.replay import DEFAULT_RATE_HZ
from doastream.formats.events import Block, Event, Loss, Recording
from doastream.model.types import Complexes
from doastream.settings.processing import Settings

_BLOCK_SNAPSHOTS = 2**16

_log = logging.getLogger(__name__)

Advance = Callable[[int], object]
"""Takes the length of each block that is read."""


class Sum:
    """Everything that the service would put in its window, with nothing ever leaving."""

    def __init__(self, settings: Settings, judge_dc: bool = True) -> None:
        self.settings, self._is_band = settings, settings.band is not None
        self.chain = Chain(settings, judge_dc)
        self.input = InputWatch(self.chain.conditioner.channels)
        self._products: Complexes = np.zeros((), np.complex128)
        self._count = 0
        self._bins: BinSums | None = None
        self._now_s = 0.0

    def add(self, block: Block) -> None:
        """Raises DoaError if the block is unusable, or cannot be mixed with the earlier ones."""
        self._now_s += block.length / (block.sample_rate_hz or DEFAULT_RATE_HZ)
        if change := self.input.see(block, self._now_s):
            raise InputError(
                f"the recording is {change}, so it has no single answer; "
                "write directions over time with --output, or replay it with `doastream serve`"
            )
        block = self.chain.condition(self.input.steadied(block), self._now_s)
        if self._is_band:
            for sums, _ in self.chain.pieces(block, self._now_s, _BLOCK_SNAPSHOTS):
                self._bins = sums if self._bins is None else self._bins + sums
        elif (kept := self.chain.gated(block, self._now_s)) is not None:
            products, count = block_covariance(kept)
            self._products, self._count = self._products + products, self._count + count

    def window(self) -> Window | None:
        """None if nothing has entered."""
        contents = (self._products / self._count, self._count) if self._count else self._bins
        if contents is None:
            return None
        window = self.chain.window(contents, self.input.frequency_hz)
        return window._replace(notes=(*window.notes, *impulse_notes(self.chain.conditioner.impulses)))


class Tuned:
    """Passes over the stretches of a recording that lack the frequency which its other parts state.

    A sender's first tag may come late, and one that restarts may be tuned elsewhere. The service gives no
    direction then, unless the settings fix the wavelength.
    """

    def __init__(self, recording: Recording, settings: Settings) -> None:
        is_fixed = settings.band or settings.wavelength or settings.frequency
        self._matters = bool(recording.frequency_hz) and not is_fixed
        self._is_known = self._has_warned = False

    def admits(self, event: Event) -> bool:
        if not isinstance(event, Block):
            self._is_known &= event.kind != "restarted"
            return True
        self._is_known |= bool(event.frequency_hz)
        if self._is_known or not self._matters:
            return True
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                "a part of the recording states no frequency and is left out; give --frequency to use it"
            )
        return False


def usable_events(recording: Recording, block_snapshots: int, advance: Advance) -> Iterator[Event]:
    """Raises InputError for damage, which only a live feed may ride out."""
    if not recording.length:
        raise InputError("the recording holds no snapshots; check that it is the right file")
    for event in recording.events(block_snapshots):
        if isinstance(event, Loss) and event.kind != "gap":
            raise InputError(event.detail)
        yield event
        if isinstance(event, Block):
            advance(event.length)


def sum_recording(recording: Recording, total: Sum, advance: Advance) -> Window:
    """Reads in bounded memory."""
    total.chain.conditioner.check(recording.channels)
    tuned = Tuned(recording, total.settings)
    for event in filter(tuned.admits, usable_events(recording, _BLOCK_SNAPSHOTS, advance)):
        if isinstance(event, Block):
            total.add(event)
        else:
            total.chain.interrupt()
    if (window := total.window()) is not None:
        return window
    if total.chain.squelch is not None and total.chain.squelch.report():
        return total.chain.window(None, total.input.frequency_hz)
    raise InputError(
        "the recording holds no snapshots, or too few for the selection; check that it is the right file"
    )
