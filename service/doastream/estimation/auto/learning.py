"""One posterior over an array's gains, phases and coupling, which every window of a stream adds to."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
from doastream.model.coupling import Coupling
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


@dataclass
class _State:
    """All that is learnt of one array."""

    family: Family | None = None
    scenes: Scenes | None = None
    surprises: Scenes | None = None
    fit: Calibration | None = None
    known: tuple[bytes, Known | None] | None = None
    unfitted: int = 0
    patience: int = _SURPRISES
    unscrambled_at: int = 0
    trusted: bool = False
    scrambled: float = 0.0

    @classmethod
    def of(cls, arrays: Mapping[str, NDArray[Any]], family: Family, window: int) -> "_State":
        """From exported arrays, whose first family may have had another wavelength or sector."""
        manifold, wavenumbers = family.manifold, arrays["wavenumbers"] * family.manifold.beam
        scenes = Scenes(
            np.array(manifold.at_angles(arrays["angles_deg"])) if manifold.line else arrays["directions"],
            **{name: arrays[name] for name in ("scales", "projectors", "dimensions", "sampling")},
            wavenumbers=wavenumbers,
            couplings=np.array([Coupling(family.coupling.distances * each).basis for each in wavenumbers]),
            heard_at=arrays["heard_at"] + window,
        )
        fit = Calibration(family, scenes, arrays["parameters"]) if "parameters" in arrays else None
        return cls(family, scenes, fit=fit, trusted=fit is not None, scrambled=float(arrays["scrambled"]))

    def refit(self, scenes: Scenes) -> None:
        """From the last fit. If the phases may be arbitrary, then now and again also from many guesses."""
        assert self.family is not None
        family, count, last = self.family, len(scenes.sampling), self.fit
        fit = (
            Calibration(family, scenes, last.x, last) if last and self.trusted else _first_fit(family, scenes)
        )
        ordinary = fit.phase_variance < priors.ORDINARY_PHASE**2 and fit.scatter < priors.ORDINARY_SCATTER**2
        self.trusted = ordinary or (self.trusted and _credible(fit))
        self.scrambled *= not ordinary
        if not ordinary and count >= max(2, 1.4 * self.unscrambled_at):
            self.unscrambled_at = count
            fit, *rivals = sorted([fit, *unscrambled(family, scenes, 4)], key=lambda each: each.cost)
            others = [rival.cost for rival in rivals if not fit.agrees_with(rival)]
            clear = min(others, default=math.inf) > fit.cost + priors.CHANGE_ODDS
            self.trusted = clear and _credible(fit)
            weights = np.exp([fit.cost - each.cost for each in (fit, *rivals)])
            large = np.array([each.phase_variance >= priors.ORDINARY_PHASE**2 for each in (fit, *rivals)])
            self.scrambled = float(weights[large].sum() / (weights[~large].sum() + 1e-3))
        self.fit, self.scenes, self.known, self.unfitted = fit, fit.scenes, None, 0


class ArrayPosterior:
    """Give the same one to several estimators of one array, as `learn_array`, and each learns from all.

    They must then be used from one thread. docs/methods/learning.md describes the method.
    """

    def __init__(self) -> None:
        self._changes = self._windows = 0
        self.revision = 0
        """Rises whenever `export` would give something else."""
        self.reset()

    def reset(self) -> None:
        """Forget everything, as after a retune."""
        self._state, self._restored = _State(), dict[str, NDArray[Any]]()
        self.revision += 1

    @property
    def scrambled(self) -> float:
        """The odds that the phases are arbitrary, so that no direction can be known without them."""
        return self._state.scrambled

    def known(self, family: Family, sample: Sample) -> Known | None:
        """The prior for this sample. None if it is too vague.

        A scene is never judged by what it taught itself, since its echoes would be the same.
        """
        state = self._state_for(family)
        if (fit := state.fit) is None or not state.trusted or not _alike(fit.family, family):
            return None
        same = np.zeros(len(fit.scenes.sampling), dtype=bool)
        if len(same) < _MANY:
            same = _holds(fit.scenes, sample)
        if state.known is None or state.known[0] != same.tobytes():
            state.known = same.tobytes(), fit.known(same) if fit.freedom(same) >= _LEAST_FREEDOM else None
        return state.known[1]

    def surprised_by(self, fitted: Fitted) -> bool:
        """Whether a fit that used this posterior needs far more scatter than the scenes did."""
        if (fit := self._state.fit) is None or fitted.sample.known is None or not fitted.array_in_doubt:
            return False
        return bool(fitted.variances[SCATTER] > max(_SURPRISE * fit.scatter, priors.LEAST_CHANGE**2))

    def changed(self) -> None:
        self.reset()
        self._changes += 1

    def add(self, fitted: Fitted) -> bool:
        """Learns from one window's fit, if its scene is new. True if it shows that the array has changed."""
        family, K, sample = fitted.model.family, fitted.model.sources, fitted.sample
        self._windows += 1
        if (first := self._state_for(family).family) is not None and not _alike(first, family):
            self._state = _State()
        state = self._state
        state.family = state.family or family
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
            state.surprises = None
        if (scenes := state.scenes) is not None:
            # Arbitrary phases give arbitrary directions, and then only the wavefronts tell scenes apart.
            same = self._near(scenes, directions) if state.trusted else _holds(scenes, sample)
            oldest, noisiest = self._windows - _RENEWED, 4 * _sampling(fitted)
            if (
                sum(scenes.heard_at[j] > oldest and scenes.sampling[j] < noisiest for j in same.nonzero()[0])
                >= K
            ):
                return False
            scenes = scenes.take(~same & (np.arange(len(same))[::-1] < max(_MOST_KEPT // family.size, _MANY)))
        if (new := self._scene(fitted, directions)) is not None:
            state.scenes, state.unfitted = new if scenes is None else scenes.joined(new), state.unfitted + K
            self.revision += 1
            # One scene shows nothing yet, and one more among many changes little.
            if scenes is not None and state.unfitted > len(state.scenes.sampling) // 6:
                state.refit(state.scenes)
        return False

    @property
    def learnt(self) -> Learnt | None:
        """None until a clear signal has been heard."""
        if (state := self._state).scenes is None or state.family is None:
            return None
        fit = state.fit or _first_fit(state.family, state.scenes)
        in_use = state.trusted and fit.freedom(np.arange(len(fit.scenes.sampling)) == 0) >= _LEAST_FREEDOM
        return summary(fit, len(state.scenes.sampling), in_use, self._changes)

    def export(self) -> dict[str, NDArray[Any]]:
        """What is learnt, as plain arrays for `restore` or `numpy.savez`. Empty if nothing is."""
        if self._restored or (state := self._state).scenes is None or state.family is None:
            return dict(self._restored)
        manifold, arrays = state.family.manifold, state.scenes._asdict()
        del arrays["couplings"]  # they follow from the wavenumbers
        arrays["wavenumbers"] = state.scenes.wavenumbers / manifold.beam
        arrays["heard_at"] = state.scenes.heard_at - self._windows
        arrays["angles_deg"] = np.array([manifold.angle_deg(t) for t in state.scenes.directions[:, 0]])
        arrays["scrambled"] = np.array(state.scrambled)
        if state.fit is not None and state.trusted:
            known = state.fit.known(without=np.zeros(len(state.fit.scenes.sampling), dtype=bool))
            arrays |= {"parameters": state.fit.x, "response": known.response(state.family)}
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take what one of the same array exported, in place of all that is learnt, from the next window."""
        self.reset()
        self._restored = dict(arrays)

    def _state_for(self, family: Family) -> _State:
        """Restored arrays wait for the first window that has all their channels."""
        if (arrays := self._restored) and arrays["scales"].shape[1] == family.size:
            self._state, self._restored = _State.of(arrays, family, self._windows), {}
        return self._state

    def _add_surprise(self, fitted: Fitted, directions: list[Direction]) -> bool:
        """Scenes that misfit are kept apart. The array has changed if they agree on another one."""
        state = self._state
        earlier, new = state.surprises, self._scene(fitted, directions)
        if new is None or (
            earlier is not None and (self._near(earlier, directions) | _holds(earlier, fitted.sample)).any()
        ):
            return False
        state.surprises = scenes = new if earlier is None else earlier.joined(new)
        if len(scenes.sampling) < min(state.patience, _MANY):
            return False
        fresh, state.surprises = _State(state.family), None
        state.patience += 1
        if state.patience & (state.patience - 1) and state.patience > _SURPRISES + 1:  # ever more seldom
            return False
        fresh.refit(scenes)
        if fresh.fit is None or fresh.fit.scatter * _SURPRISE > fitted.variances[SCATTER]:
            return False
        self._state, self._changes = fresh, self._changes + 1
        self.revision += 1
        return True

    def _scene(self, fitted: Fitted, directions: list[Direction]) -> Scenes | None:
        state = self._state
        assert state.family is not None
        family, K, basis = fitted.model.family, fitted.model.sources, fitted.basis
        if basis.values[K - 1] < _GAP * basis.values[K]:
            return None
        scales = 1 / basis.gains
        noise = np.linalg.eigh((fitted.sample.R - fitted.W) * scales * scales[:, None])[1][:, :-K]
        shared = scales, noise @ noise.conj().T, float(family.size - K), _sampling(fitted)
        wavenumber = state.family.manifold.beam / family.manifold.beam
        columns = (
            np.array([each] * K) for each in (*shared, wavenumber, family.coupling.basis, self._windows)
        )
        return Scenes(np.array(directions), *columns)

    def _converted(self, family: Family, directions: list[Direction]) -> list[Direction]:
        """To the first family's coordinates, which may look to a line's other side."""
        state = self._state
        assert state.family is not None
        if not family.manifold.line or family.manifold is state.family.manifold:
            return directions
        return state.family.manifold.at_angles(
            np.array([family.manifold.angle_deg(t) for t, _ in directions])
        )

    def _near(self, scenes: Scenes, directions: list[Direction]) -> Bools:
        state = self._state
        assert state.family is not None
        manifold = state.family.manifold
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
