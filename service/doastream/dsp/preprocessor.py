"""A block's way to a window: conditioning, the STFT of a band, and the squelch."""

from collections import deque
from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.conditioning.conditioner import Conditioner
from doastream.dsp.conditioning.independence import Independence
from doastream.dsp.outer_products import unusable
from doastream.dsp.squelch import SquelchGate
from doastream.dsp.stft import BinSums, Stft
from doastream.dsp.windows.wideband import BUCKETS, Piece
from doastream.dsp.windows.window import Window
from doastream.errors import InputError
from doastream.formats.feed import Block
from doastream.model.types import Complexes
from doastream.settings.processing import Settings

# Any two neighbours are together longer than a bucket, so this many more than fill the window.
_MOST_PIECES = 4 * BUCKETS
_ENTRIES_AT_ONCE = 2**21
_FEW_SNAPSHOTS = 8


class Preprocessor:
    """Keeps state from one block to the next, and is not thread-safe."""

    def __init__(self, settings: Settings, judge_dc: bool = True) -> None:
        self._settings = settings
        self.conditioner = Conditioner(settings, judge_dc)
        self._independence = Independence()
        self.squelch = SquelchGate(settings.squelch) if settings.squelch else None
        self._stft: Stft | None = None
        self._is_real = False
        self.breaks = 0
        """How often samples have been missing."""

    def prepare_for(self, block: Block) -> None:
        """Get ready for blocks like this one, or raise DoaError."""
        self.conditioner.prepare_for(block)
        settings, rate_hz = self._settings, block.sample_rate_hz
        if not settings.band:
            return
        if block.data.dtype.kind == "c":
            raise InputError("--band is for real samples, and these are I/Q; use --offset and --bandwidth")
        if self._stft is None or self._stft.sample_rate_hz != rate_hz:
            self._stft = Stft(settings.geometry, rate_hz, settings.band, settings.wave_speed)

    def condition(self, block: Block, now_s: float = 0.0) -> Block:
        """Raises DoaError if the block does not suit the settings."""
        self._is_real = block.snapshots is None and block.data.dtype.kind != "c"
        if self._settings.band:
            self.prepare_for(block)
        return self.conditioner.apply(block, now_s)

    def gated(self, block: Block, now_s: float) -> Block | None:
        """What of a conditioned block belongs in a narrowband window."""
        if not len(block.data):
            return None
        kept = block if self.squelch is None else self.squelch.keep(block, now_s)
        if kept is not None and kept.snapshots is None:
            self._independence.see(kept.data, now_s, block.period)
        return kept

    def pieces(self, block: Block, now_s: float, longest: int) -> list[Piece]:
        """What of a conditioned block belongs in a band's window, in pieces of about `longest` at most.

        Of a block that is many times longer than the window, only the end is returned.
        """
        stft = self._stft
        assert stft is not None
        if not np.isfinite(block.data).all():
            raise unusable(block.data)
        step = stft.frame if self.squelch else max(longest, stft.hop)
        kept: deque[Piece] = deque(maxlen=_MOST_PIECES)
        for piece in self._passing(stft, block.data, step, now_s):
            if kept and kept[-1].samples + piece.samples <= longest:
                kept[-1] = Piece(kept[-1].sums + piece.sums, kept[-1].samples + piece.samples)
            else:
                kept.append(piece)
        return list(kept)

    def _passing(self, stft: Stft, data: NDArray[Any], step: int, now_s: float) -> Iterator[Piece]:
        """A piece is far larger than its samples, so only so many are made at once."""
        batch = step * max(_ENTRIES_AT_ONCE // (len(stft.wavelengths_m) * data.shape[1] ** 2), 1)
        for first in range(0, len(data), batch):
            starts = range(first, min(first + batch, len(data)), step)
            parts = (stft.push(data[start : start + step]) for start in starts)
            pieces = [Piece(sums, sums.frames * stft.hop) for sums in parts if sums.frames]
            if self.squelch is None:
                yield from pieces
                continue
            # The level within the band, so that rumble below it opens nothing.
            levels = np.array([np.einsum("fii->i", piece.sums.unweighted).real.mean() for piece in pieces])
            yield from compress(pieces, self.squelch.passes(levels, now_s))

    @property
    def transit_note(self) -> str | None:
        return self._stft.transit_note if self._stft else None

    def centre_hz(self, stated_hz: float | None) -> float | None:
        return stated_hz or (0.0 if self._is_real else None)

    def window(self, contents: BinSums | tuple[Complexes, int] | None, frequency_hz: float | None) -> Window:
        """From a band's sums, a mean covariance with its count, or None for a closed squelch."""
        frequency_hz = self.centre_hz(frequency_hz)
        if isinstance(contents, BinSums):
            assert self._stft is not None
            window = Window(contents.covariances, round(contents.snapshots), None, cells=contents.cells)
            if self.transit_note and window.snapshots < _FEW_SNAPSHOTS:
                window = window._replace(notes=(self.transit_note,))
            return window._replace(unweighted=contents.unweighted, wavelengths_m=self._stft.wavelengths_m)
        if contents is None:
            return Window(np.zeros((self._settings.geometry.size,) * 2, complex), 0, frequency_hz)
        share = selector.independent_share if (selector := self.conditioner.selector) else 1
        snapshots = max(round(contents[1] * min(share, self._independence.share)), 1)
        return Window(contents[0], snapshots, frequency_hz, notes=self.conditioner.notes)

    def interrupt(self) -> None:
        """Samples are missing."""
        self.breaks += 1
        self.conditioner.interrupt()
        if self._stft is not None:
            self._stft.reset()

    def restart(self) -> None:
        """What follows has nothing to do with what came before."""
        self.interrupt()
        self.conditioner.restart()
        self._independence.restart()
        if self.squelch is not None:
            self.squelch.restart()
