"""Which spectral segments belong to one signal: those that share a wavefront across the array."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.outer_products import sample_sum
from doastream.dsp.signals.filter_bank import Spectra
from doastream.dsp.signals.floor import Occupancy
from doastream.dsp.signals.segments import Segment
from doastream.model.types import Complexes

# A tone fills up to this many bins. Those of one modulated signal lie up to so many bins apart.
_LINE, _COMB = 4, 28
# In bins: the gap within which segments touch, and the widest shift of a frequency-shift-keyed signal.
_TOUCHING, _WIDEST_SHIFT = 3, 256
# Two envelopes are correlated beyond this many standard errors.
_KEYED_SIGMAS = 3.5
# A segment this far under its neighbour may be its sidelobe or skirt.
_SIDELOBE = 0.1
# Further out, a skirt falls as the square of the distance. It is either barely above the floor, or
# has a like lobe on the signal's other side.
_FAINT, _SKIRT_SCALE, _MIRRORED = 4.0, 0.5, 3.0
# Wavefronts are the same if this share of one lies outside the other, besides what sampling explains.
_ALIKE, _SAMPLING = 0.01, 4.0
_ONE_CHANNEL, _OUTSIDE = 0.03, 0.005


class _Part:
    def __init__(self, segment: Segment, spectra: Spectra, found: Occupancy) -> None:
        self.segment, self._spectra, self._found = segment, spectra, found
        self.core, self.top = segment.occupied(), max(segment.excess)
        self.width, self.middle = self.core.width, (self.core.low + self.core.high) / 2

    @cached_property
    def subspace(self) -> tuple[Complexes, float]:
        """The signal subspace, as one or two columns with the strongest last, and its sampling error."""
        x = self._spectra[:, self.core.low : self.core.high].reshape(-1, self._spectra.shape[2])
        values, vectors = np.linalg.eigh(sample_sum(x) / (len(x) * self._found.floor[self.segment.low]), "U")
        snr, second = max(values[-1] - 1, 1e-3), values[-2] - 1
        count = 2 if len(values) > 3 and second > max(_OUTSIDE * snr, 2) else 1
        return vectors[:, -count:], (len(values) - 1) * (1 + snr) / (len(x) * snr**2)

    def joined(self, other: "_Part") -> "_Part":
        return _Part(_joined([self.segment, other.segment]), self._spectra, self._found)

    @cached_property
    def envelope(self) -> NDArray[np.float32]:
        """Its power from frame to frame, with a mean of 0 and a norm of 1."""
        x = self._spectra[:, self.core.low : self.core.high].view(np.float32).reshape(len(self._spectra), -1)
        power = np.einsum("fn,fn->f", x, x)
        power = power * (len(power) / power.sum()) - 1
        return np.asarray(power / (math.sqrt(power @ power) + 1e-9))

    def is_keyed_with(self, other: "_Part") -> bool:
        """The tones of a shift-keyed signal alternate, or are keyed together."""
        if other.top < _SIDELOBE * self.top:
            return False
        return bool(abs(self.envelope @ other.envelope) > _KEYED_SIGMAS / math.sqrt(len(self.envelope)))

    def mirrors(self, other: "_Part") -> bool:
        """Whether as much power lies opposite the other, as a sidelobe has and a neighbour seldom has."""
        middle = self.core.low + self.core.high
        low, high = middle - other.core.high, middle - other.core.low
        if low < 0 or high > len(self._found.ratio):
            return True  # the opposite side is outside the band
        ratio = self._found.ratio[low:high].max() / (1 + other.top)
        return bool(1 / _MIRRORED < ratio < _MIRRORED)

    def spans(self, other: "_Part") -> bool:
        (span, error), (own, other_error) = self.subspace, other.subspace
        inside = np.linalg.norm(span.conj().T @ own[:, -1]) ** 2
        return bool(1 - inside < _ALIKE + _SAMPLING * (error + other_error))


class _Group:
    def __init__(self, strongest: _Part) -> None:
        self.strongest, self.low, self.high = strongest, strongest.segment.low, strongest.segment.high
        self._combined = strongest
        self.body = [strongest.segment]
        """Its segments, less the far skirts."""

    def take(self, part: _Part) -> bool:
        strongest, gap = self.strongest, max(part.segment.low - self.high, self.low - part.segment.high)
        if gap > _WIDEST_SHIFT:
            return self._is_skirt(part)
        shifted = strongest.is_keyed_with(part)
        if not shifted and gap > max(strongest.width, part.segment.width, _COMB):
            return self._is_skirt(part)
        lines = part.width <= _LINE
        comb = gap <= _COMB and lines and (strongest.width <= _LINE or gap <= _COMB // 4)
        is_faint = min(part.top, strongest.top) < _FAINT
        lobe = gap <= max(_TOUCHING, part.segment.width) if is_faint else gap <= _TOUCHING
        lobe &= is_faint or part.top < _SIDELOBE * strongest.top
        split = gap <= 0.15 * strongest.width and part.width < 2 * _COMB // 4
        # The lines of two transmitters on one channel interleave, each with its own wavefront.
        interleaved = lines and gap <= _LINE and part.top > _ONE_CHANNEL * strongest.top
        if interleaved or ((comb or lobe or split or shifted) and self._combined.spans(part)):
            self._combined = self._combined.joined(part) if interleaved else self._combined
            self.low, self.high = min(self.low, part.segment.low), max(self.high, part.segment.high)
            self.body.append(part.segment)
            return True
        return self._is_skirt(part)

    def _is_skirt(self, part: _Part) -> bool:
        strongest = self.strongest
        distance = abs(part.middle - strongest.middle) or 1
        if part.top >= _SKIRT_SCALE * strongest.top * (strongest.width / distance) ** 2:
            return False
        return (part.top <= _FAINT or strongest.mirrors(part)) and self._combined.spans(part)

    def whole(self) -> Segment:
        if len(self.body) == 1:
            return self.strongest.core
        return _joined(self.body).occupied()


def signals(found: Occupancy, segments: list[Segment], spectra: Spectra) -> list[Segment]:
    """The occupied band of each signal, from the lowest frequency up."""
    left = sorted(
        (_Part(segment, spectra, found) for segment in segments), key=lambda part: -sum(part.segment.excess)
    )
    bands: list[Segment] = []
    while left:
        group = _Group(left.pop(0))
        centre = group.low + group.high
        for part in sorted(left, key=lambda p: abs(p.segment.low + p.segment.high - centre)):
            if group.take(part):
                left.remove(part)
        bands.append(group.whole())
    return _without_overlaps(sorted(bands))


def _without_overlaps(bands: list[Segment]) -> list[Segment]:
    apart: list[Segment] = []
    for band in bands:
        if apart and band.low < apart[-1].high:
            apart[-1] = _joined([apart[-1], band])
        else:
            apart.append(band)
    return apart


def _joined(segments: list[Segment]) -> Segment:
    low, high = min(segment.low for segment in segments), max(segment.high for segment in segments)
    excess = np.zeros(high - low)
    for segment in segments:
        excess[segment.low - low : segment.high - low] += segment.excess
    return Segment(low, high, excess.tolist())
