"""Where tones come from. Each is a single vector of phases, at its own wavelength."""

import numpy as np

from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.estimates import Estimates
from doastream.estimation.wideband.manifold import BandManifold
from doastream.estimation.wideband.tones import Tones
from doastream.model.types import Bools, Complexes, Floats

# A misfit is about the variance of the phases round a plane wave's. Beyond this, a tone has no direction.
_WORST_MISFIT = 0.3
# Directions whose misfit is under _AS_GOOD plus _TIMES the least one are ambiguous.
_AS_GOOD, _TIMES = 0.02, 4.0
# A room's echoes of a tone add up to one fixed error, most of which looks like another direction.
_ECHOES = 3.5
# A tone belongs to a known source whose misfit exceeds that limit by no more than this.
_NEAR = 0.15
_STARTS, _STEPS = 12, 6


class ToneFit:
    def __init__(self, band: Band, manifold: BandManifold, tones: Tones) -> None:
        self._manifold, self._tones, self._xyz_m = manifold, tones, band.array.frame_m
        self._xyz_m = self._xyz_m - self._xyz_m.mean(axis=0)
        self._phases = tones.vectors / np.abs(tones.vectors)
        self._rms_wavenumber = float(np.sqrt((band.wavenumbers**2).mean()))

    def added_to(self, estimates: Estimates) -> Estimates:
        """Tones that come from a known source add nothing. The others are grouped by direction."""
        count = len(self._phases)
        options = [self._options(np.arange(count) == k) for k in range(count)]
        best = np.array([self._misfits(directions)[k].min() for k, directions in enumerate(options)])
        limits = (_AS_GOOD + _TIMES * best)[:, None]
        left = ~(self._misfits(estimates.directions) < limits + _NEAR).any(axis=1)
        if (left & (best > _WORST_MISFIT)).any():
            note = "a steady tone fits no direction; check the array, or it may come mostly by echoes"
            estimates = estimates._replace(notes=(*estimates.notes, note))
        left &= best <= _WORST_MISFIT
        while left.any():
            first = int(left.argmax())
            agree = left[:, None] & (self._misfits(options[first]) < limits)
            group = agree[:, agree.sum(axis=0).argmax()] | (np.arange(count) == first)
            estimates, left = estimates.joined(self._source(group)), left & ~group
        return estimates

    def _source(self, group: Bools) -> Estimates:
        manifold, directions = self._manifold, self._options(group)
        if (wanted := manifold.in_sector(directions)).any():
            directions = directions[wanted]
        source = Estimates(directions[:1], self._errors_deg(group, directions[:1]))
        if len(directions) == 1 or not wanted.any():
            return source
        first, *others = (f"{angle % 360:.0f}" for angle in manifold.angles_deg(directions))
        note = (
            f"the tone at {first} degrees may as well come from {' or '.join(others)}, which the array "
            "cannot tell apart at its wavelength; give a sector that holds only one of them"
        )
        return source.covering(manifold, 0, directions[1:], note)

    def _options(self, group: Bools) -> Floats:
        """The distinct directions that fit these tones about equally well, best first."""
        manifold = self._manifold
        directions = manifold.scan[
            manifold.peaks(-self._misfits(manifold.scan, group).mean(axis=0))[:_STARTS]
        ]
        k = self._tones.wavenumbers[group, None, None]
        for _ in range(_STEPS):
            residuals = self._residuals(directions, group)
            errors = np.angle(residuals * residuals.sum(axis=2, keepdims=True).conj())
            J = manifold.tangents(directions) @ self._xyz_m.T
            curvature = (k**2).sum() * J @ J.swapaxes(1, 2) + 1e-6 * np.eye(directions.shape[1])
            step = np.linalg.solve(curvature, J @ (k * errors).sum(axis=0)[..., None])[..., 0]
            directions = manifold.confine(directions + np.clip(step, -0.3, 0.3))
        misfits = self._misfits(directions, group).mean(axis=0)
        order = np.argsort(misfits)
        directions = directions[order[misfits[order] < _AS_GOOD + _TIMES * max(misfits.min(), 0)]]
        return np.asarray(
            directions[~np.triu(manifold.separations(directions, directions) < 0.25, 1).any(axis=0)]
        )

    def _errors_deg(self, group: Bools, direction: Floats) -> Floats:
        manifold, tones, M = self._manifold, self._tones, len(self._xyz_m)
        # Echoes disturb the sizes as much as the phases, and there no direction can absorb them.
        sizes = np.abs(tones.vectors[group])
        misfit = self._misfits(direction, group).mean() + (sizes.var(axis=1) / (sizes**2).mean(axis=1)).mean()
        free = max(2 * (M - 1) - direction.shape[1], 1)
        k = np.sqrt((tones.wavenumbers[group] ** 2).sum()) / self._rms_wavenumber
        tangents = manifold.tangents(direction)
        errors = _ECHOES * np.sqrt(max(misfit, 1e-6) / free) / (k * manifold.phase_change(tangents))
        along = np.abs(tangents @ manifold.vectors(direction)[0]) / np.maximum(
            (tangents**2).sum(axis=2), 1e-12
        )
        return np.degrees(
            manifold.errors(direction, np.hypot(errors, along * tones.wavenumber_errors[group].mean()))
        )

    def _residuals(self, directions: Floats, group: Bools | slice) -> Complexes:
        """(tones, K, M): the phases that a wave from each direction leaves."""
        paths_m = self._manifold.vectors(directions) @ self._xyz_m.T
        k = self._tones.wavenumbers[group, None, None]
        return np.asarray(self._phases[group, None] * np.exp(-1j * k * paths_m))

    def _misfits(self, directions: Floats, group: Bools | slice = slice(None)) -> Floats:
        return np.asarray(1 - np.abs(self._residuals(directions, group).mean(axis=2)) ** 2)
