"""Talkers that take turns in the cells of the spectrogram. See docs/methods/wideband.md.

One covariance per bin mixes them, and a small array then fits one wave between two. But most cells hold a
single talker, so the cells crowd round each talker's place. The crowds overrule the waves only if they
are more, because a wave that has its talker to itself is placed better.
"""

import numpy as np

from doastream.estimation.wideband.density import Votes
from doastream.estimation.wideband.estimates import Placed
from doastream.estimation.wideband.model import Model
from doastream.estimation.wideband.search import APART_ON_LINE, SAME_AZIMUTH
from doastream.estimation.wideband.spaces import Space
from doastream.model.cells import Cells
from doastream.model.types import Floats, Indices

_LEAST_CELLS = 100
# A crowd's least votes: against the highest crowd's, and against the most that the cells could give.
_LEAST_RATIO, _LEAST_SHARE = 0.12, 0.015
# The least effective number of bins: a room bends a few neighbouring ones alike.
_LEAST_BINS = 9
# The least part of a crowd in cells that are its own, as an alias's are not, and in moments that it
# leads, as an echo does not. A moment lasts as long as a frame.
_OWN_CELLS, _OWN_MOMENTS, _MOMENT = 0.65, 0.55, 4
# Between two talkers the votes fall to this part of the lower crowd's.
_VALLEY = 0.85
# In units of the resolution: closer crowds are one, and a wave with no crowd in reach is another source.
_TOUCHING, _REACH = 0.33, 0.8
# A crowd's error in radians of phase: from early echoes, and from each moment's scatter. Fitted in rooms.
_BIAS, _SCATTER, _ELEVATION = 0.05, 0.25, 2.5


def separated(model: Model, waves: Placed, cells: Cells) -> Placed:
    space, votes = model.space, Votes(model, cells)
    if len(votes.cells) < _LEAST_CELLS or not len(waves.places):
        return waves
    places = votes.peaks()
    V = votes.at(places) * votes.cells.weights[:, None]
    talkers, shoulders = _sorted_out(space, votes, places, V)
    count = len(waves.places)
    alone = space.apart(np.vstack([waves.places, places[talkers]]))[:count, count:].min(
        axis=1, initial=np.inf
    ) > _reach(space)
    if len(talkers) + alone.sum() > count:
        crowds = Placed(places[talkers], _errors_deg(space, votes, places[talkers], V[:, talkers]))
        waves = crowds.joined(Placed(waves.places[alone], waves.errors_deg[:, alone], waves.notes))
    return _with_blends(space, waves, places[talkers + shoulders]) if shoulders else waves


def _reach(space: Space) -> float:
    return APART_ON_LINE if space.line else _REACH


def _sorted_out(space: Space, votes: Votes, places: Floats, V: Floats) -> tuple[list[int], list[int]]:
    """The crowds that are talkers, and those that seem to be but have no valley to set them apart."""
    heights, apart, azimuths = V.sum(axis=0), space.apart(places), space.directions(places)[0]
    least = max(_LEAST_RATIO * heights.max(), _LEAST_SHARE * votes.cells.weights.sum())
    talkers: list[int] = []
    shoulders: list[int] = []
    for k in np.argsort(-heights).tolist():
        higher = talkers + shoulders
        if heights[k] < least or _effective(votes.cells.bins, V[:, k]) < _LEAST_BINS:
            continue
        if not talkers:
            talkers.append(k)
            continue
        # Floor and ceiling echoes keep a talker's azimuth, and a line spreads them over its beam.
        is_stacked = space.tall and np.cos(azimuths[higher] - azimuths[k]).max() > np.cos(SAME_AZIMUTH)
        if is_stacked or apart[k, higher].min() < (APART_ON_LINE if space.line else _TOUCHING):
            continue
        if _takes_turns(votes.cells, V[:, k], V[:, higher]):
            between = space.between(places[k], places[higher[apart[k, higher].argmin()]], [0.35, 0.5])
            valley = (votes.cells.weights @ votes.at(between)).min()
            (talkers if valley < _VALLEY * heights[k] else shoulders).append(k)
    return talkers, shoulders


def _takes_turns(cells: Cells, own: Floats, others: Floats) -> bool:
    if not own @ (3 * np.ascontiguousarray(others.T).max(axis=0) < own) > _OWN_CELLS * own.sum():
        return False
    frames, rows = np.unique(cells.frames, return_inverse=True)
    by_frame = np.array([np.bincount(rows + 1, votes) for votes in (own, *others.T)])
    running = by_frame.cumsum(axis=1)
    first, last = np.searchsorted(frames, frames + np.array([[-_MOMENT // 2], [_MOMENT // 2 + 1]]))
    near = running.take(last, axis=1) - running.take(first, axis=1)
    return bool(by_frame[0, 1:] @ (near[0] >= near.max(axis=0)) > _OWN_MOMENTS * own.sum())


def _errors_deg(space: Space, votes: Votes, places: Floats, V: Floats) -> Floats:
    _, moments = np.unique(votes.cells.frames // _MOMENT, return_inverse=True)
    counts = np.array([_effective(moments, v) for v in V.T])
    errors = np.sqrt(_BIAS**2 + _SCATTER**2 / counts)[:, None] / space.phase_turn(space.tangents(places))
    if not space.line and not space.tall:
        errors[:, 1] *= _ELEVATION
    return np.degrees(space.errors(places, errors))


def _with_blends(space: Space, placed: Placed, crowds: Floats) -> Placed:
    """A source that is the nearest to several crowds may stand for them all."""
    count = len(placed.places)
    apart = space.apart(np.vstack([placed.places, crowds]))[:count, count:]
    for k in range(count):
        own = crowds[(apart.argmin(axis=0) == k) & (apart[k] < 2 * _reach(space))]
        if len(own) > 1 and space.wanted(placed.places)[k]:
            angle = space.angles_deg(placed.places)[k] % 360
            low, *_, high = np.sort(space.angles_deg(own)) % 360
            note = (
                f"the source at {angle:.0f} degrees may be several, near {low:.0f} and {high:.0f}, "
                "that the array cannot tell apart; a longer window may separate them"
            )
            placed = placed.covering(space, k, own, note)
    return placed


def _effective(groups: Indices, votes: Floats) -> float:
    """How many groups the votes spread over."""
    weights = np.bincount(groups, votes)
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))
