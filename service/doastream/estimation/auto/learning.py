"""One posterior over an array's gains, phases and coupling, which every window of a stream adds to."""

import math
from functools import reduce

import numpy as np

from doastream.estimation.auto import priors
from doastream.estimation.auto.calibration import Calibration, Scenes, parameter_count, unscrambled
from doastream.estimation.auto.fitted import Fitted
from doastream.estimation.auto.known import Known
from doastream.estimation.auto.manifold import Direction
from doastream.estimation.auto.model import Family
from doastream.estimation.auto.priors import SAMPLING, SCATTER
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.scans import power
from doastream.estimation.auto.summary import summary
from doastream.estimation.result import Learnt
from doastream.model.types import Bools

# Sources that are closer than this share of a beam are one scene, and so are wavefronts as alike as theirs.
_SAME_BEAMS, _SAME_WAVEFRONT = 0.1, 0.03
# The scenes kept, times the elements. Beyond `_MANY` of them, no single one matters.
_MOST_KEPT, _MANY = 200, 16
# After so many windows a scene gives way to a new one from its direction, so that a slow drift is followed.
_RENEWED = 2000
# The size of the scatter is unknown until the scenes leave this many numbers over.
_LEAST_FREEDOM = 4
# A scene's weakest eigenvalue must be this many times the next, or its subspace may hold something else.
_GAP = 3.0
# Scatter of this many times the usual variance is a surprise. So many such scenes in a row may be a change.
_SURPRISE, _SURPRISES = 9.0, 5


class ArrayPosterior:
    """Give the same one to several estimators of one array, as `learn_array`, and each learns from all.

    They must then be used from one thread. docs/methods/learning.md describes the method.
    """

    def __init__(self) -> None:
        self._changes = 0
        self.reset()

    def reset(self) -> None:
        """Forget everything, as after a retune."""
        self._family: Family | None = None
        self._scenes: Scenes | None = None
        self._surprises: Scenes | None = None
        self._fit: Calibration | None = None
        self._known: tuple[bytes, Known | None] | None = None
        self._windows, self._unfitted, self._patience, self._unscrambled_at = 0, 0, _SURPRISES, 0
        self._trusted = False
        self.scrambled = 0.0
        """The odds that the phases are arbitrary, so that no direction can be known without them."""

    def known(self, family: Family, sample: Sample) -> Known | None:
        """The prior for this sample. None if it is too vague.

        A scene is never judged by what it taught itself, since its echoes would be the same.
        """
        if (fit := self._fit) is None or not self._trusted or not _alike(fit.family, family):
            return None
        same = np.zeros(len(fit.scenes.sampling), dtype=bool)
        if len(same) < _MANY:
            same = _holds(fit.scenes, sample)
        if self._known is None or self._known[0] != same.tobytes():
            self._known = same.tobytes(), fit.known(same) if fit.freedom(same) >= _LEAST_FREEDOM else None
        return self._known[1]

    def surprised_by(self, fitted: Fitted) -> bool:
        """Whether a fit that used this posterior needs far more scatter than the scenes did."""
        if self._fit is None or fitted.sample.known is None or not fitted.array_in_doubt:
            return False
        return bool(fitted.variances[SCATTER] > max(_SURPRISE * self._fit.scatter, priors.LEAST_CHANGE**2))

    def changed(self) -> None:
        self.reset()
        self._changes += 1

    def add(self, fitted: Fitted) -> bool:
        """Learns from one window's fit, if its scene is new. True if it shows that the array has changed."""
        family, K, sample = fitted.model.family, fitted.model.sources, fitted.sample
        self._windows += 1
        if self._family is not None and not _alike(self._family, family):
            self.reset()
        self._family = self._family or family
        if (
            not 0 < K < family.size - 1
            or sample.scarce
            or not sample.counted
            or "correlation" in fitted.model.terms
        ):
            return False
        directions = self._converted(family, fitted.directions)
        if self.surprised_by(fitted):
            return self._add_surprise(fitted, directions)
        if sample.known is not None:
            self._surprises = None
        if (scenes := self._scenes) is not None:
            # Arbitrary phases give arbitrary directions, and then only the wavefronts tell scenes apart.
            same = self._near(scenes, directions) if self._trusted else _holds(scenes, sample)
            oldest, noisiest = self._windows - _RENEWED, 4 * _sampling(fitted)
            if (
                sum(scenes.heard_at[j] > oldest and scenes.sampling[j] < noisiest for j in same.nonzero()[0])
                >= K
            ):
                return False
            scenes = scenes.take(~same & (np.arange(len(same))[::-1] < max(_MOST_KEPT // family.size, _MANY)))
        if (new := self._scene(fitted, directions)) is not None:
            self._scenes, self._unfitted = new if scenes is None else scenes.joined(new), self._unfitted + K
            # One scene shows nothing yet, and one more among many changes little.
            if scenes is not None and self._unfitted > len(self._scenes.sampling) // 6:
                self._refit(self._scenes)
        return False

    @property
    def learnt(self) -> Learnt | None:
        """None until a clear signal has been heard."""
        if self._scenes is None or self._family is None:
            return None
        fit = self._fit or _first_fit(self._family, self._scenes)
        in_use = self._trusted and fit.freedom(np.arange(len(fit.scenes.sampling)) == 0) >= _LEAST_FREEDOM
        return summary(fit, len(self._scenes.sampling), in_use, self._changes)

    def _refit(self, scenes: Scenes) -> None:
        """From the last fit. If the phases may be arbitrary, then now and again also from many guesses."""
        assert self._family is not None
        family, count, last = self._family, len(scenes.sampling), self._fit
        fit = (
            Calibration(family, scenes, last.x, last)
            if last and self._trusted
            else _first_fit(family, scenes)
        )
        ordinary = fit.phase_variance < priors.ORDINARY_PHASE**2 and fit.scatter < priors.ORDINARY_SCATTER**2
        self._trusted = ordinary or (self._trusted and _credible(fit))
        self.scrambled *= not ordinary
        if not ordinary and count >= max(2, 1.4 * self._unscrambled_at):
            self._unscrambled_at = count
            fit, *rivals = sorted([fit, *unscrambled(family, scenes, 4)], key=lambda each: each.cost)
            others = [rival.cost for rival in rivals if not fit.agrees_with(rival)]
            clear = min(others, default=math.inf) > fit.cost + priors.CHANGE_ODDS
            self._trusted = clear and _credible(fit)
            weights = np.exp([fit.cost - each.cost for each in (fit, *rivals)])
            large = np.array([each.phase_variance >= priors.ORDINARY_PHASE**2 for each in (fit, *rivals)])
            self.scrambled = float(weights[large].sum() / (weights[~large].sum() + 1e-3))
        self._fit, self._scenes, self._known, self._unfitted = fit, fit.scenes, None, 0

    def _add_surprise(self, fitted: Fitted, directions: list[Direction]) -> bool:
        """Scenes that misfit are kept apart. The array has changed if they agree on another one."""
        earlier, new = self._surprises, self._scene(fitted, directions)
        if new is None or (
            earlier is not None and (self._near(earlier, directions) | _holds(earlier, fitted.sample)).any()
        ):
            return False
        self._surprises = scenes = new if earlier is None else earlier.joined(new)
        if len(scenes.sampling) < min(self._patience, _MANY):
            return False
        fresh, self._surprises = ArrayPosterior(), None
        self._patience += 1
        if self._patience & (self._patience - 1) and self._patience > _SURPRISES + 1:  # ever more seldom
            return False
        fresh._family = self._family
        fresh._refit(scenes)
        if fresh._fit is None or fresh._fit.scatter * _SURPRISE > fitted.variances[SCATTER]:
            return False
        vars(self).update(vars(fresh), _changes=self._changes + 1, _windows=self._windows)
        return True

    def _scene(self, fitted: Fitted, directions: list[Direction]) -> Scenes | None:
        assert self._family is not None
        family, K, basis = fitted.model.family, fitted.model.sources, fitted.basis
        if basis.values[K - 1] < _GAP * basis.values[K]:
            return None
        scales = 1 / basis.gains
        noise = np.linalg.eigh((fitted.sample.R - fitted.W) * scales * scales[:, None])[1][:, :-K]
        shared = scales, noise @ noise.conj().T, float(family.size - K), _sampling(fitted)
        wavenumber = self._family.manifold.beam / family.manifold.beam
        columns = (
            np.array([each] * K) for each in (*shared, wavenumber, family.coupling.basis, self._windows)
        )
        return Scenes(np.array(directions), *columns)

    def _converted(self, family: Family, directions: list[Direction]) -> list[Direction]:
        """To the first family's coordinates, which may look to a line's other side."""
        assert self._family is not None
        if not family.manifold.line or family.manifold is self._family.manifold:
            return directions
        return self._family.manifold.at_angles(
            np.array([family.manifold.angle_deg(t) for t, _ in directions])
        )

    def _near(self, scenes: Scenes, directions: list[Direction]) -> Bools:
        assert self._family is not None
        manifold = self._family.manifold
        gaps = (np.abs(manifold.offset(scenes.directions[:, 0], t)) for t, _ in directions)
        return np.asarray(reduce(np.minimum, gaps) < _SAME_BEAMS * manifold.beam)


def _alike(one: Family, other: Family) -> bool:
    """Whether the same parameters describe both arrays."""
    return one is other or (one.size, parameter_count(one)) == (other.size, parameter_count(other))


def _first_fit(family: Family, scenes: Scenes) -> Calibration:
    """From the array as declared, with the gains that its noise shows."""
    start = np.zeros(parameter_count(family))
    start[family.size : 2 * family.size] = -np.log(scenes.scales[0] / scenes.scales[0].mean())
    return Calibration(family, scenes, start)


def _credible(fit: Calibration) -> bool:
    """Whether it has too many scenes to have matched them by chance. Strong scatter takes more."""
    return len(fit.scenes.sampling) > (4 if fit.scatter < priors.ORDINARY_SCATTER**2 else _MANY)


def _holds(scenes: Scenes, sample: Sample) -> Bools:
    """The scenes whose signal subspace holds this sample's strongest wavefront."""
    wavefronts = scenes.scales * sample.plain.columns[:, 0]
    outside = (scenes.projectors @ wavefronts[:, :, None])[..., 0]
    return np.asarray(power(outside.T) < _SAME_WAVEFRONT * (np.abs(wavefronts) ** 2).sum(axis=1))


def _sampling(fitted: Fitted) -> float:
    """The variance of the weakest signal eigenvector, in each dimension of the noise subspace."""
    values, K = fitted.basis.values, fitted.model.sources
    signal, noise = values.item(K - 1), math.fsum(values[K:].tolist()) / (len(values) - K)
    return fitted.variances[SAMPLING] * signal * noise / ((signal - noise) ** 2 + 1e-300)
