"""Separates sound: masks from the tracked directions, then a beamformer from the masked covariances."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from doastream.errors import InputError
from doastream.estimation.result import Learnt
from doastream.model.array import unit_vectors
from doastream.model.types import Complexes, Floats
from doastream.separation.base import Audio, Samples, TrackedSource
from doastream.separation.masks import TINY, Masks
from doastream.separation.spectrogram import Spectrogram
from doastream.settings.processing import Settings

# A frame holds a room's early echoes. A delay across the array must be a small part of it, too.
_FRAME_S, _TRANSITS_PER_FRAME = 0.064, 10
_FRAMES_PER_UPDATE = 4
# In this time a walker moves about one beamwidth of a small array.
_MEMORY_S = 1.0
# White noise this far under the sound bounds the beamformer's gain for it.
_LOADING = 1e-5
# A microphone 20 dB under the others has failed, and the next one is the reference.
_DEAD = 0.01
_MOST_SOURCES = 8
# Directions whose phases differ by less, rms at the middle of the band, have much the same masks.
_SAME_RADIANS = 1 / 3


@dataclass(slots=True)
class _Beam:
    covariances: Complexes | None = None
    """(2, bins, M, M): of the source, and of all else."""
    overlap: Floats | float = 0.0
    """The last hop of its output, which the next frame completes."""


class SoundSeparator:
    """A `Separator` whose output is each source as the first element hears it, over the whole band."""

    def __init__(self, settings: Settings, rate_hz: float, live: bool) -> None:
        assert settings.band is not None
        array, self.rate_hz = settings.geometry, rate_hz
        frame_s = max(_FRAME_S, _TRANSITS_PER_FRAME * array.aperture_m / settings.wave_speed)
        self._hop = hop = fft.next_fast_len(max(round(frame_s * rate_hz / 2), 2), real=True)
        self._spectrogram, self._of_noise = (
            Spectrogram(hop, _FRAMES_PER_UPDATE, array.size) for _ in range(2)
        )
        self._masks = Masks(settings, np.arange(hop + 1) * rate_hz / (2 * hop))
        step = self._spectrogram.step
        memory = round(_MEMORY_S / _FRAME_S * 2 / _FRAMES_PER_UPDATE)  # in updates
        self._forgetting, self._ahead = math.exp(-1 / memory), 0 if live else memory // 2
        self.latency_s = (hop + step * (1 + self._ahead)) / rate_hz
        self._recent: deque[Complexes] = deque(maxlen=memory + self._ahead)
        """Spectra, of which the newest `_ahead` have not been filtered."""
        self._phases = (
            (array.frame_m - array.frame_m.mean(axis=0)) * np.pi * sum(settings.band) / settings.wave_speed
        )
        self._hold = (settings.track_hold or 0.0) * rate_hz
        self._tracks: dict[int, tuple[int, Floats]] = {}
        """The sample at which each was last heard, and its unit vector."""
        self._beams: dict[int, _Beam] = {}
        self._pushed, self._written = 0, -hop - step * self._ahead

    def steer(self, sources: Sequence[TrackedSource], learnt: Learnt | None = None) -> None:
        """A silent source is expected where it was last heard, for as long as its track is held."""
        self._tracks = {
            n: track for n, track in self._tracks.items() if self._pushed - track[0] <= self._hold
        }
        for source in sources:
            if source.track_id not in self._tracks:  # the recent sound is shared out again
                for beam in self._beams.values():
                    beam.covariances = None
            azimuth, elevation = np.radians([[source.angle_deg], [source.elevation_deg or 0.0]])
            self._tracks[source.track_id] = self._pushed, unit_vectors(azimuth, elevation)[:, 0]

    def learn_noise(self, samples: Samples) -> None:
        for spectra in self._of_noise.push(samples):
            self._masks.learn_noise(spectra)

    def push(self, samples: Samples, wanted: Collection[int]) -> Audio:
        if samples.dtype.kind == "c":
            raise InputError("--band is for real samples, and these are I/Q; use --offset and --bandwidth")
        self._pushed += len(samples)
        return self._audio(samples, wanted)

    def flush(self, wanted: Collection[int]) -> Audio:
        steps = math.ceil((self._pushed - self._written) / self._spectrogram.step)
        return self._audio(np.zeros((steps * self._spectrogram.step, len(self._phases))), wanted)

    def _audio(self, samples: Samples, wanted: Collection[int]) -> Audio:
        self._beams = {n: self._beams.get(n) or _Beam() for n in wanted if n in self._tracks}
        updates, step, start = self._spectrogram.push(samples), self._spectrogram.step, self._written
        audio = {n: np.zeros((len(updates), step), np.float32) for n in wanted}
        for k, spectra in enumerate(updates):
            self._recent.append(spectra)
            self._update()
            for n, beam in self._beams.items() if len(self._recent) > self._ahead else ():
                assert beam.covariances is not None
                filtered = self._recent[-1 - self._ahead] @ weights(*beam.covariances).conj()[..., None]
                sound = self._spectrogram.inverse(filtered[..., 0])
                sound[: self._hop] += beam.overlap
                audio[n][k], beam.overlap = sound[:step], sound[step:]
        self._written += step * len(updates)
        return {n: each.ravel()[max(-start, 0) : self._pushed - start] for n, each in audio.items()}

    def _update(self) -> None:
        """Adds the newest spectra to each beam's covariances, or all the recent ones if it has none."""
        vectors, rows = self._directions()
        new = [n for n, beam in self._beams.items() if beam.covariances is None]
        for spectra in self._recent:
            if not (due := list(self._beams) if spectra is self._recent[-1] else new):
                continue
            masks, columns = self._masks.of(spectra, vectors), spectra.swapaxes(1, 2)
            for n in due:
                beam, mask = self._beams[n], masks[rows[n]][:, None]
                sums = (np.stack([mask, 1 - mask]) * columns) @ spectra.conj()
                if beam.covariances is not None:
                    sums += self._forgetting * beam.covariances
                beam.covariances = sums

    def _directions(self) -> tuple[Floats, dict[int, int]]:
        """The (K, 3) vectors of the latest sources, and each track's row.

        A track shares the row of one that was heard later in the same place, or it would cancel itself.
        """
        kept: list[tuple[int, Floats]] = []
        rows = {}
        for n, (heard, vector) in sorted(self._tracks.items(), key=lambda item: -item[1][0]):
            apart = [np.std(self._phases @ (vector - other)) if at > heard else np.inf for at, other in kept]
            if min(apart, default=np.inf) < _SAME_RADIANS:
                rows[n] = int(np.argmin(apart))
            elif len(kept) < _MOST_SOURCES or n in self._beams:
                rows[n] = len(kept)
                kept.append((heard, vector))
        return np.array([vector for _, vector in kept]), rows


def weights(source: Complexes, rest: Complexes) -> Complexes:
    """(bins, M): the MVDR beam N^-1 S e, which needs no steering vector (Souden, Benesty and Affes, 2010).

    e picks the reference microphone. The scale is the Wiener gain, which keeps the source's spectrum and
    mutes a bin where it is absent.
    """
    powers = (np.einsum("fii->fi", source) + np.einsum("fii->fi", rest)).real
    levels, loading = powers.sum(axis=0), _LOADING * powers.mean(axis=1) + TINY
    column = source[:, :, np.argmax(levels >= _DEAD * np.median(levels)), None]
    beam = np.linalg.solve(rest + loading[:, None, None] * np.eye(len(levels)), column)
    adjoint = beam.conj().swapaxes(1, 2)
    correlation = (adjoint @ column).real  # which is also the beam's power of all else
    return np.asarray(beam * correlation / ((adjoint @ source @ beam).real + correlation + TINY))[..., 0]
