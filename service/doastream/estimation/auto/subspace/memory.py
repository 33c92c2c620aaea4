"""What earlier windows showed of the array's coupling.

The coupling model's error at one direction is the same in every window, so repeating a scene teaches
nothing. One lesson is kept for each scene, and a scene is never judged by its own.
"""

from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.subspace.bent import WEAK_COUPLING, Belief, Bent
from doastream.model.types import Floats

_MOST_LESSONS = 32
# Scenes are the same if every source is within this many beams of one in the other.
_SAME_BEAMS = 0.1
# How far the best coupling differs between directions, as the model is only approximate.
_VARIES = 0.01


class _Lesson(NamedTuple):
    places: Floats
    precision: Floats
    pull: Floats


class Memory:
    def __init__(self, manifold: Manifold) -> None:
        self._manifold = manifold
        self._lessons: list[_Lesson] = []

    def forget(self) -> None:
        self._lessons = []

    def belief(self, besides: Floats | None = None) -> Belief | None:
        """From every scene but the one with these places; None if there is no other."""
        lessons = [known for known in self._lessons if besides is None or not self._same(known, besides)]
        if not lessons:
            return None
        covariance = np.linalg.inv(WEAK_COUPLING.precision + sum(known.precision for known in lessons))
        mean = covariance @ sum(known.pull for known in lessons)
        return Belief(mean, np.linalg.inv(covariance + _VARIES**2 * np.eye(len(mean))).astype(float))

    def learn(self, fit: Bent) -> None:
        """From a fit that assumed only `WEAK_COUPLING`."""
        at = slice(fit.hypothesis.coupling_at, fit.hypothesis.gains_at)
        # Height trades against coupling, so a source that was held on the horizon is set free.
        step, covariance = fit.unheld() if self._manifold.level else (fit.step, fit.covariance)
        precision = np.linalg.inv(covariance[at, at] + _VARIES**2 * np.eye(len(fit.coupling)))
        values, vectors = np.linalg.eigh(precision - WEAK_COUPLING.precision)
        same = [known.places for known in self._lessons if self._same(known, fit.places)]
        places = same[0] if same else fit.places  # or a slow source would drag one lesson along
        lesson = _Lesson(
            places, (vectors * np.maximum(values, 0)) @ vectors.T, precision @ (fit.x + step)[at]
        )
        self._lessons = [*(known for known in self._lessons if known.places is not places), lesson]
        del self._lessons[:-_MOST_LESSONS]

    def _same(self, known: _Lesson, places: Floats) -> bool:
        near = self._manifold.apart(known.places, places) < _SAME_BEAMS * self._manifold.beam
        return bool(near.any(axis=0).all() and near.any(axis=1).all())
