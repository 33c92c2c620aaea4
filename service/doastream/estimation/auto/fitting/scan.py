"""Where one more source would help a fit most."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.fitting.evidence import chance
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.manifold import Scan
from doastream.model.types import Complexes, Floats

# Of a larger sky, only the places that best match the residual's strongest wavefront are scored.
_SHORTLIST = 256


class Candidate(NamedTuple):
    place: Floats
    power: float
    gain: float
    """The fall in deviance expected, less the price of leaving the horizon if it would be the first to."""


def independent_source(point: Point, inside_only: bool = False) -> Candidate:
    """The score test for an uncorrelated source in each direction, with everything else free to adapt."""
    return _best(point, _independent, inside_only)


def correlated_source(point: Point) -> Candidate:
    """The same for an echo of the present sources, which shows first in its cross terms with them."""
    return _best(point, _correlated, False)


def _independent(point: Point, a: Complexes) -> tuple[Floats, Floats]:
    conjugate = a.conj()
    overlap = point.directions.overlap(a)
    adapt = point.inverse @ overlap
    own = (conjugate * a).real.sum(axis=0) ** 2
    information = np.maximum(own - (overlap * adapt).sum(axis=0), 0) + 1e-9 * own
    pull = np.maximum((conjugate * (point.residual @ a)).real.sum(axis=0) - point.slope[1] @ adapt, 0)
    return pull * pull / information + information * 1e-30, pull / information


def _correlated(point: Point, a: Complexes) -> tuple[Floats, Floats]:
    signal = np.linalg.qr(point.whitener @ point.A)[0]
    slopes = point.whitener @ point.D
    known = np.linalg.qr(np.concatenate([signal, slopes], axis=1))[0]
    fresh = a - known @ (known.conj().T @ a)
    size = (np.abs(fresh) ** 2).sum(axis=0) + 1e-9 * (np.abs(a) ** 2).sum(axis=0)
    cross = (np.abs(signal.conj().T @ point.residual @ fresh) ** 2).sum(axis=0)
    own = np.maximum((fresh.conj() * (point.residual @ fresh)).real.sum(axis=0), 0) / size
    return 2 * cross / size + own**2, (cross / size + own) / size


def _best(
    point: Point, score: Callable[[Point, Complexes], tuple[Floats, Floats]], inside_only: bool
) -> Candidate:
    model, manifold = point.model, point.model.manifold
    whitener = point.whitener if point.gains is None else point.whitener * point.gains.T
    places, steering, inside = manifold.horizon.places, manifold.horizon.steering, manifold.horizon.inside
    on_horizon = len(inside)
    if not manifold.line and model.freedom > model.sources + 3:
        sky, listed = manifold.sky, _shortlist(point, whitener, manifold.sky)
        places, steering = (
            np.hstack([places, sky.places[:, listed]]),
            np.hstack([steering, sky.steering[:, listed]]),
        )
        inside = np.concatenate([inside, sky.inside[listed]])
    gain, power = score(point, whitener @ steering)
    gain = point.sample.snapshots * gain
    if not model.raised:
        gain[on_horizon:] -= chance(model.sources + 1) * max(point.deviance / max(model.freedom, 1), 1)
    # An alias outside the sector scores the same but for the scan's coarseness, so the inside is favoured.
    k = int((np.where(inside, gain, -np.inf) if inside_only else gain * (1 + inside)).argmax())
    return Candidate(places[:, k], min(max(float(power[k]) * point.gain_power, 1e-6), 0.5), float(gain[k]))


def _shortlist(point: Point, whitener: Complexes, sky: Scan) -> slice | np.typing.NDArray[np.intp]:
    if len(sky.inside) <= 2 * _SHORTLIST:
        return slice(None)
    fronts = np.linalg.eigh(point.residual)[1][:, -2:]
    match = (np.abs(fronts.conj().T @ whitener @ sky.steering) ** 2).sum(axis=0)
    return np.argpartition(-match * (1 + sky.inside), _SHORTLIST)[:_SHORTLIST]
