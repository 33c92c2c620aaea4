"""Where tones come from. See docs/methods/wideband.md.

A steady tone gives one vector v, however long it lasts: a plane wave a, plus one draw of the reverberant
field. So v is taken as Gaussian with covariance rho a a^H + G, at any scale, where G is a diffuse field's
coherence. The direct-to-reverberant ratio rho is unknown, and is averaged over. The posterior over directions
then gives the estimate, its error bar and any grating lobes.
"""

from itertools import product

import numpy as np

from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.estimates import Estimates
from doastream.estimation.wideband.manifold import Z_95, BandManifold
from doastream.estimation.wideband.tones import Tone
from doastream.model.types import Complexes, Floats

# The prior on rho is a Cauchy density in decibels: rooms lie within some 6 dB of zero, open air far above.
_RATIOS_DB = np.arange(-10.0, 61, 5)
_RATIOS, _RATIO_PRIOR = 10 ** (_RATIOS_DB / 10), 1 / (1 + (_RATIOS_DB / 6) ** 2)
# White noise beside the diffuse field: as from unequal microphones, or as much as the field itself.
_WHITE = np.array([[0.02], [1.0]])
# The prior odds of a direction outside the sector, and the most that a tone belongs to a known source.
_OUTSIDE, _SAME_SOURCE = 0.01, 20.0
# A loudspeaker's distortion and the noise of handling it reach about 1% of its power.
_FAINT = 0.01
# In units of the resolution: closer sources are one.
_TOUCHING = 0.25
# The likeliest cells of the scan are split in three along each coordinate, so many at a time, so often.
_SPLIT, _ROUNDS = 24, 5


class ToneFit:
    def __init__(self, band: Band, manifold: BandManifold, tones: list[Tone]) -> None:
        self._manifold, self._tones = manifold, tones
        self._responses = [band.model_at(np.array([2 * np.pi / tone.wavenumber])) for tone in tones]
        self._values, self._vectors = np.linalg.eigh(manifold.diffuse[[tone.bin for tone in tones], 0])

    def joined(self, broad: Estimates, power: Floats) -> tuple[Estimates, Floats, int]:
        """All sources, their powers, and how many come first that are not tones alone."""
        manifold, scan = self._manifold, self._manifold.scan
        least = _FAINT * sum(tone.power for tone in self._tones)
        faint = [f"{angle % 360:.0f}" for angle in manifold.angles_deg(broad.directions[power < least])]
        notes = tuple(
            f"a sound from {angle} degrees is over 20 dB under the tone, and is left out" for angle in faint
        )
        broad, powers = broad.only(power >= least, notes), power[power >= least].tolist()
        count, prior = len(powers), _normalised(self._log_prior(scan))
        nearest = manifold.phase_change(manifold.vectors(broad.directions)[:, None] - manifold.vectors(scan))
        posteriors = [(row == row.min()) / np.sum(row == row.min()) for row in nearest]
        groups: list[list[int]] = [[] for _ in powers]
        for k, tone in enumerate(self._tones):
            likelihood = _normalised(self._log_likelihood(k, scan, np.ones(len(scan)))) + 1e-300
            # A steady tone is likelier to belong to a source that is louder than it.
            odds = np.minimum(np.array(powers) / tone.power if tone.is_steady else np.inf, _SAME_SOURCE)
            odds = odds * np.array([each @ likelihood for each in posteriors]) / (prior @ likelihood)
            if odds.max(initial=0) <= 1:
                if tone.power < least:
                    continue
                posteriors, groups, powers = [*posteriors, prior], [*groups, []], [*powers, 0.0]
            owner = int(odds.argmax()) if odds.max(initial=0) > 1 else -1
            posteriors[owner] = posteriors[owner] * likelihood / (posteriors[owner] @ likelihood)
            groups[owner].append(k)
            powers[owner] += tone.power
        for group, own in zip(groups[count:], powers[count:], strict=True):
            source = self._source(group)
            apart = manifold.separations(source.directions, broad.directions)[0]
            if apart.min(initial=np.inf) < _TOUCHING:
                powers[apart.argmin()] += own
            else:
                broad, powers[len(apart)] = broad.joined(source), own
        return broad, np.array(powers[: len(broad.directions)]), count

    def _source(self, group: list[int]) -> Estimates:
        manifold = self._manifold
        cells, log_density, mass = self._posterior(group)
        overhead = manifold.overhead(cells)
        best = np.where(overhead == (mass @ overhead > 0.5), log_density, -np.inf).argmax()
        angles, elevations = manifold.angles_deg(cells), manifold.elevations_deg(cells)
        offsets = np.abs([(angles - angles[best] + 180) % 360 - 180, elevations - elevations[best]])
        errors = np.maximum([[_quantile(row, mass, 0.95) / Z_95] for row in offsets], 0.01)
        if not manifold.in_sector(cells[[best]])[0]:
            return Estimates(cells[[best]], errors)
        a = self._responses[group[0]].at(manifold.vectors(cells))[0]
        alike = np.abs(_unit(a) @ _unit(a[best]).conj()) ** 2
        lobes = (alike > 0.95) & (log_density > log_density[best] - 3)
        lobes &= manifold.separations(cells[[best]], cells)[0] > 2
        notes: tuple[str, ...] = ()
        if abs(np.vdot(_unit(a[best]), _unit(self._tones[group[0]].vector))) ** 2 < 0.7:
            notes = (
                f"the tone at {angles[best] % 360:.0f} degrees fits no direction well: it arrives mostly by "
                "echoes, or the array is not as described",
            )
        elif lobes.any():
            other = angles[np.where(lobes, log_density, -np.inf).argmax()]
            notes = (
                f"the tone at {angles[best] % 360:.0f} degrees may as well come from {other % 360:.0f}, "
                "which the array cannot tell apart at its wavelength; give a sector with only one of them",
            )
        return Estimates(cells[[best]], errors, notes)

    def _posterior(self, group: list[int]) -> tuple[Floats, Floats, Floats]:
        """Cells that cover all directions, the log density in each, and each one's probability."""

        def density(cells: Floats, sizes: Floats) -> Floats:
            return self._log_prior(cells) + sum(self._log_likelihood(k, cells, sizes) for k in group)

        cells, each = self._manifold.scan, self._manifold.scan.shape[1]
        sizes, steps = (
            np.ones(len(cells)),
            self._manifold.step / 2 * np.array(list(product((-1, 0, 1), repeat=each))),
        )
        logs = density(cells, sizes)
        for _ in range(_ROUNDS):
            split, kept = np.split(np.argsort(-logs - each * np.log(sizes)), [_SPLIT])
            parts = self._manifold.confine(
                (cells[split, None] + sizes[split, None, None] * steps).reshape(-1, each)
            )
            thirds = sizes[split].repeat(len(steps)) / 3
            cells, sizes = np.vstack([cells[kept], parts]), np.append(sizes[kept], thirds)
            logs = np.append(logs[kept], density(parts, thirds))
        return cells, logs, _normalised(logs + each * np.log(sizes))

    def _log_prior(self, cells: Floats) -> Floats:
        """A level array's scan crowds towards the zenith, where few sources are."""
        manifold = self._manifold
        spread = 0 if manifold.line or manifold.has_height else 2 * np.log(cells[:, 1])
        return np.asarray(spread + np.log(np.where(manifold.inside(manifold.angles_deg(cells)), 1, _OUTSIDE)))

    def _log_likelihood(self, k: int, cells: Floats, sizes: Floats) -> Floats:
        """Of tone k. A cell's size and the error of the wavelength put a floor under the misfit."""
        manifold, tone, basis = self._manifold, self._tones[k], self._vectors[k].conj()
        vectors, weights = manifold.vectors(cells), 1 / (self._values[k].clip(0) + _WHITE)
        a, v = self._responses[k].at(vectors)[0] @ basis, _unit(tone.vector) @ basis
        aa, av, vv = (
            np.abs(a) ** 2 @ weights.T,
            np.abs(a.conj() * v @ weights.T) ** 2,
            weights @ np.abs(v) ** 2,
        )
        floor = (sizes * manifold.step / manifold.resolution / 2) ** 2
        floor += manifold.phase_change(tone.error * vectors) ** 2
        rho = _RATIOS[:, None, None]
        misfit = vv * (1 + floor[:, None]) - av / (1 / rho + aa)
        logs = np.log(weights).sum(axis=1) - np.log1p(rho * aa) - len(v) * np.log(misfit)
        return np.asarray(logs.max() + np.log(_RATIO_PRIOR @ np.exp(logs - logs.max()).sum(axis=2) + 1e-300))


def _normalised(logs: Floats) -> Floats:
    values = np.exp(logs - logs.max())
    return np.asarray(values / values.sum())


def _quantile(values: Floats, weights: Floats, level: float) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(weights[order].cumsum(), level)]])


def _unit(vectors: Complexes) -> Complexes:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
