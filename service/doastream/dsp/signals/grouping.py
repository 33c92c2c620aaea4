"""Which humps belong to one signal. The array tells: the parts of one signal share a wavefront."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.outer_products import sample_sum
from doastream.dsp.signals.filter_bank import Spectra
from doastream.dsp.signals.floor import Levels
from doastream.dsp.signals.segments import Hump
from doastream.model.types import Complexes

# A tone fills up to this many bins. Those of one modulated signal lie up to so many bins apart.
_LINE, _COMB = 4, 28
_TOUCHING, _WIDEST_SHIFT = 3, 256
_IN_TIME_SIGMAS = 3.5
# A hump this far under its neighbour may be its sidelobe or skirt.
_SIDELOBE = 0.1
# Further out, a skirt falls as the square of the distance. It grazes the floor, or has its mirror image.
_GRAZING, _ENVELOPE, _MIRRORED = 4.0, 0.5, 3.0
# Wavefronts are the same if this share of one lies outside the other, besides what sampling explains.
_ALIKE, _SAMPLING = 0.01, 4.0
_ONE_CHANNEL, _OUTSIDE = 0.03, 0.005


class _Part:
    def __init__(self, hump: Hump, spectra: Spectra, found: Levels) -> None:
        self.hump, self._spectra, self._found = hump, spectra, found
        self.core, self.top = hump.occupied(), max(hump.excess)
        self.width, self.middle = self.core.width, (self.core.low + self.core.high) / 2

    @cached_property
    def fronts(self) -> tuple[Complexes, float]:
        """One or two wavefronts as columns, the strongest last, and how far sampling has turned that one."""
        x = self._spectra[:, self.core.low : self.core.high].reshape(-1, self._spectra.shape[2])
        values, vectors = np.linalg.eigh(sample_sum(x) / (len(x) * self._found.floor[self.hump.low]), "U")
        snr, second = max(values[-1] - 1, 1e-3), values[-2] - 1
        count = 2 if len(values) > 3 and second > max(_OUTSIDE * snr, 2) else 1
        return vectors[:, -count:], (len(values) - 1) * (1 + snr) / (len(x) * snr**2)

    def joined(self, other: "_Part") -> "_Part":
        return _Part(_joined([self.hump, other.hump]), self._spectra, self._found)

    @cached_property
    def rhythm(self) -> NDArray[np.float32]:
        """Its power from frame to frame, with a mean of 0 and a norm of 1."""
        x = self._spectra[:, self.core.low : self.core.high].view(np.float32).reshape(len(self._spectra), -1)
        power = np.einsum("fn,fn->f", x, x)
        power = power * (len(power) / power.sum()) - 1
        return np.asarray(power / (math.sqrt(power @ power) + 1e-9))

    def keeps_time_with(self, other: "_Part") -> bool:
        """The tones of a shift-keyed signal take turns, or come and go together."""
        if other.top < _SIDELOBE * self.top:
            return False
        return bool(abs(self.rhythm @ other.rhythm) > _IN_TIME_SIGMAS / math.sqrt(len(self.rhythm)))

    def mirrors(self, other: "_Part") -> bool:
        """Whether as much power lies opposite the other, as a sidelobe has and a neighbour seldom has."""
        middle = self.core.low + self.core.high
        low, high = middle - other.core.high, middle - other.core.low
        if low < 0 or high > len(self._found.ratio):
            return True  # nothing speaks against it
        ratio = self._found.ratio[low:high].max() / (1 + other.top)
        return bool(1 / _MIRRORED < ratio < _MIRRORED)

    def explains(self, other: "_Part") -> bool:
        (span, error), (own, other_error) = self.fronts, other.fronts
        inside = np.linalg.norm(span.conj().T @ own[:, -1]) ** 2
        return bool(1 - inside < _ALIKE + _SAMPLING * (error + other_error))


class _Group:
    def __init__(self, lead: _Part) -> None:
        self.lead, self.low, self.high = lead, lead.hump.low, lead.hump.high
        self._heard = lead
        self.body = [lead.hump]
        """Its humps, less the far skirts."""

    def take(self, part: _Part) -> bool:
        lead, gap = self.lead, max(part.hump.low - self.high, self.low - part.hump.high)
        if gap > _WIDEST_SHIFT:
            return self._is_skirt(part)
        shifted = lead.keeps_time_with(part)
        if not shifted and gap > max(lead.width, part.hump.width, _COMB):
            return self._is_skirt(part)
        lines = part.width <= _LINE
        comb = gap <= _COMB and lines and (lead.width <= _LINE or gap <= _COMB // 4)
        is_faint = min(part.top, lead.top) < _GRAZING
        lobe = gap <= max(_TOUCHING, part.hump.width) if is_faint else gap <= _TOUCHING
        lobe &= is_faint or part.top < _SIDELOBE * lead.top
        split = gap <= 0.15 * lead.width and part.width < 2 * _COMB // 4
        # The lines of two transmitters on one channel interleave, each with its own wavefront.
        mingled = lines and gap <= _LINE and part.top > _ONE_CHANNEL * lead.top
        if mingled or ((comb or lobe or split or shifted) and self._heard.explains(part)):
            self._heard = self._heard.joined(part) if mingled else self._heard
            self.low, self.high = min(self.low, part.hump.low), max(self.high, part.hump.high)
            self.body.append(part.hump)
            return True
        return self._is_skirt(part)

    def _is_skirt(self, part: _Part) -> bool:
        lead = self.lead
        distance = abs(part.middle - lead.middle) or 1
        if part.top >= _ENVELOPE * lead.top * (lead.width / distance) ** 2:
            return False
        return (part.top <= _GRAZING or lead.mirrors(part)) and self._heard.explains(part)

    def whole(self) -> Hump:
        if len(self.body) == 1:
            return self.lead.core
        return _joined(self.body).occupied()


def signals(found: Levels, humps: list[Hump], spectra: Spectra) -> list[Hump]:
    """The occupied band of each signal, from the lowest frequency up."""
    left = sorted((_Part(hump, spectra, found) for hump in humps), key=lambda part: -sum(part.hump.excess))
    bands: list[Hump] = []
    while left:
        group = _Group(left.pop(0))
        centre = group.low + group.high
        for part in sorted(left, key=lambda p: abs(p.hump.low + p.hump.high - centre)):
            if group.take(part):
                left.remove(part)
        bands.append(group.whole())
    return _without_overlaps(sorted(bands))


def _without_overlaps(bands: list[Hump]) -> list[Hump]:
    apart: list[Hump] = []
    for band in bands:
        if apart and band.low < apart[-1].high:
            apart[-1] = _joined([apart[-1], band])
        else:
            apart.append(band)
    return apart


def _joined(humps: list[Hump]) -> Hump:
    low, high = min(hump.low for hump in humps), max(hump.high for hump in humps)
    excess = np.zeros(high - low)
    for hump in humps:
        excess[hump.low - low : hump.high - low] += hump.excess
    return Hump(low, high, excess.tolist())
