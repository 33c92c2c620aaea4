"""Where tones come from. Each is a single vector of phases, at its own wavelength."""

import numpy as np

from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.estimates import Placed
from doastream.estimation.wideband.spaces import Space
from doastream.estimation.wideband.tones import Tones
from doastream.model.types import Bools, Complexes, Floats

# A miss is about the variance of the phases round a plane wave's. Beyond this, a tone has no direction.
_WORST_MISS = 0.3
# Places that miss by less than this more than the best one, or than a few times its miss, are as good.
_AS_GOOD, _TIMES = 0.02, 4.0
# A room's echoes of a tone add up to one fixed error, most of which looks like another direction.
_ECHOES = 3.5
# A tone that a known source misses by no more than this further is that source's.
_NEAR = 0.15
_STARTS, _STEPS = 12, 6


class ToneFit:
    def __init__(self, band: Band, space: Space, tones: Tones) -> None:
        self._space, self._tones, self._xyz_m = space, tones, band.array.frame_m
        self._xyz_m = self._xyz_m - self._xyz_m.mean(axis=0)
        self._phases = tones.vectors / np.abs(tones.vectors)
        self._rms_wavenumber = float(np.sqrt((band.wavenumbers**2).mean()))

    def added_to(self, placed: Placed) -> Placed:
        """Tones that come from a known source add nothing. The others are grouped by place."""
        count = len(self._phases)
        options = [self._options(np.arange(count) == k) for k in range(count)]
        best = np.array([self._misses(places)[k].min() for k, places in enumerate(options)])
        limits = (_AS_GOOD + _TIMES * best)[:, None]
        left = ~(self._misses(placed.places) < limits + _NEAR).any(axis=1)
        if (left & (best > _WORST_MISS)).any():
            note = "a steady tone fits no direction; check the array, or it may come mostly by echoes"
            placed = placed._replace(notes=(*placed.notes, note))
        left &= best <= _WORST_MISS
        while left.any():
            first = int(left.argmax())
            agree = left[:, None] & (self._misses(options[first]) < limits)
            group = agree[:, agree.sum(axis=0).argmax()] | (np.arange(count) == first)
            placed, left = placed.joined(self._source(group)), left & ~group
        return placed

    def _source(self, group: Bools) -> Placed:
        space, places = self._space, self._options(group)
        if (wanted := space.wanted(places)).any():
            places = places[wanted]
        source = Placed(places[:1], self._errors_deg(group, places[:1]))
        if len(places) == 1 or not wanted.any():
            return source
        first, *others = (f"{angle % 360:.0f}" for angle in space.angles_deg(places))
        note = (
            f"the tone at {first} degrees may as well come from {' or '.join(others)}, which the array "
            "cannot tell apart at its wavelength; give a sector that holds only one of them"
        )
        return source.covering(space, 0, places[1:], note)

    def _options(self, group: Bools) -> Floats:
        """The distinct places that fit these tones about equally well, best first."""
        space = self._space
        places = space.scan[space.peaks(-self._misses(space.scan, group).mean(axis=0))[:_STARTS]]
        k = self._tones.wavenumbers[group, None, None]
        for _ in range(_STEPS):
            turned = self._turned(places, group)
            errors = np.angle(turned * turned.sum(axis=2, keepdims=True).conj())
            J = space.tangents(places) @ self._xyz_m.T
            curvature = (k**2).sum() * J @ J.swapaxes(1, 2) + 1e-6 * np.eye(places.shape[1])
            step = np.linalg.solve(curvature, J @ (k * errors).sum(axis=0)[..., None])[..., 0]
            places = space.confine(places + np.clip(step, -0.3, 0.3))
        misses = self._misses(places, group).mean(axis=0)
        order = np.argsort(misses)
        places = places[order[misses[order] < _AS_GOOD + _TIMES * max(misses.min(), 0)]]
        return np.asarray(places[~np.triu(space.apart(places) < 0.25, 1).any(axis=0)])

    def _errors_deg(self, group: Bools, place: Floats) -> Floats:
        space, tones, M = self._space, self._tones, len(self._xyz_m)
        # Echoes disturb the sizes as much as the phases, and there no direction can absorb them.
        sizes = np.abs(tones.vectors[group])
        miss = self._misses(place, group).mean() + (sizes.var(axis=1) / (sizes**2).mean(axis=1)).mean()
        free = max(2 * (M - 1) - place.shape[1], 1)
        k = np.sqrt((tones.wavenumbers[group] ** 2).sum()) / self._rms_wavenumber
        tangents = space.tangents(place)
        errors = _ECHOES * np.sqrt(max(miss, 1e-6) / free) / (k * space.phase_turn(tangents))
        along = np.abs(tangents @ space.vectors(place)[0]) / np.maximum((tangents**2).sum(axis=2), 1e-12)
        return np.degrees(space.errors(place, np.hypot(errors, along * tones.doubts[group].mean())))

    def _turned(self, places: Floats, group: Bools | slice) -> Complexes:
        """(tones, K, M): the phases that a wave from each place leaves."""
        paths_m = self._space.vectors(places) @ self._xyz_m.T
        k = self._tones.wavenumbers[group, None, None]
        return np.asarray(self._phases[group, None] * np.exp(-1j * k * paths_m))

    def _misses(self, places: Floats, group: Bools | slice = slice(None)) -> Floats:
        return np.asarray(1 - np.abs(self._turned(places, group).mean(axis=2)) ** 2)
