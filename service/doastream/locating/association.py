"""Which candidates are emitters, and which are ghosts: crossings of lines to different emitters.

An explanation is a set of candidates. Its evidence is the sum of theirs, with each bearing counted once. An
emitter is reported if it is in the best explanation and the others, by weight, mostly agree.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from doastream.locating.candidates import Candidate, candidates
from doastream.locating.channels import channels
from doastream.locating.lines import STRAYS, Flags, Indices, Lines
from doastream.model.types import Floats

MAX_SIGNALS = 256
"""Beyond this many frequencies, those with the fewest bearings are left out."""
MAX_EMITTERS = 32
"""On one frequency."""

# Lines without a frequency are offered to the busiest signals, until this many offers are made.
_MOST_JOINS = 10_000
_MOST_CANDIDATES, _BEAM = 400, 300
# Minus the log of the chance that a station hears two emitters as one.
_SHARING_COST = 2.3
_CONFIDENCE = 0.8
# Any two lines may cross, and only the guess of where emitters lie ranks such crossings. So they need more
# agreement, few stations that fail to confirm them, and few loose bearings to be confused with.
_PAIR_CONFIDENCE, _PAIR_MISSED, _PAIR_LOOSE = 0.98, 1, 6
# A crossing with this much less evidence, such as one with a line of a distant network, confuses nothing.
_PAIR_RIVAL = 4.0
# Candidates closer than this, in squared standard deviations, are one place.
_SAME_PLACE = 12.0
_NOTABLE = 0.05
# The true number of strays is unknown. STRAYS is believed as much as if it were seen in this many views.
_STRAYS_VIEWS = 3.0
# The least evidence for an emitter, once that is allowed for.
_CLEAR = 1.0
# The explanations sort out this many lines of a view within this angle either side. More are a crowd.
_NO_CROWD, _BESIDE = 5, np.radians(20)


class Emitter(NamedTuple):
    members: Indices
    point: Floats
    rivals: list[Floats]
    """Other places that it may well be, were one of its bearings left out or exchanged."""


def emitters(lines: Lines, max_range_m: float) -> list[Emitter]:
    """Each emitter that the lines establish."""
    unstated = np.isnan(lines.frequency_hz)
    signals = channels(lines.frequency_hz, lines.tolerance_hz, lines.bandwidth_hz, lines.view)
    signals = sorted(signals, key=len, reverse=True)[:MAX_SIGNALS]
    groups: list[tuple[Indices, list[Candidate]]] = []
    joined = _MOST_JOINS // max(int(unstated.sum()), 1)
    for n, signal in enumerate([np.flatnonzero(unstated), *signals]):
        own = np.zeros(len(lines), dtype=bool)
        own[signal] = True
        chosen = np.flatnonzero(own | unstated) if n <= joined else np.sort(signal)
        found = candidates(lines[chosen], own[chosen], max_range_m)[:_MOST_CANDIDATES]
        groups.append((chosen, [c._replace(members=chosen[c.members]) for c in found]))
    if unstated.any():  # The signals compete for the bearings that state no frequency.
        found = sorted((c for _, group in groups for c in group), key=lambda c: -c.evidence)
        groups = [(np.arange(len(lines)), found[:_MOST_CANDIDATES])]
    return [emitter for among, group in groups if group for emitter in _established(lines, among, group)]


def _established(lines: Lines, among: Indices, found: list[Candidate]) -> Iterator[Emitter]:
    used, column = np.unique(np.concatenate([c.members for c in found]), return_inverse=True)
    sizes = np.array([len(c.members) for c in found])
    row = np.repeat(np.arange(len(found)), sizes)
    _, first, bearing = np.unique(lines.bearing[used], return_index=True, return_inverse=True)
    has_line, has_bearing = np.zeros((len(found), len(used))), np.zeros((len(found), len(first)))
    has_line[row, column] = has_bearing[row, bearing[column]] = 1
    worth = -0.5 * np.log(2 * np.pi * lines.variance[used] * lines.strays[used] ** 2)
    overlap = (has_bearing * (lines.weight[used] * (worth + _SHARING_COST))[first]) @ has_bearing.T

    evidence = np.array([c.evidence for c in found])
    sets, probability = _explanations(evidence, overlap)
    best = np.flatnonzero(sets[np.argmax(probability)])
    marginal = probability @ sets
    loose = ~has_bearing[best[sizes[best] > 2]].any(axis=0)
    heard = lines[among]
    points = np.array([c.point for c in found])
    for n in _above_strays(heard, best, found, has_bearing * lines.weight[used][first], overlap):
        candidate = found[n]
        offset = points - candidate.point
        near = ((offset @ candidate.information) * offset).sum(axis=1) < _SAME_PLACE
        akin = 2 * (has_line @ has_line[n]) > np.maximum(sizes, sizes[n])
        touching = overlap[n] > 0
        agreed = probability @ sets[:, touching & (near | akin)].any(axis=1)
        if sizes[n] > 2:
            believed = bool(agreed >= _CONFIDENCE)
        else:
            rival = evidence > candidate.evidence - _PAIR_RIVAL
            linked = (overlap[touching & rival] > 0).any(axis=0) & rival
            confusable = has_bearing[linked].any(axis=0) & loose
            believed = bool(
                agreed >= _PAIR_CONFIDENCE * (probability @ sets[:, touching].any(axis=1))
                and candidate.missed <= _PAIR_MISSED
                and np.count_nonzero(confusable) <= _PAIR_LOOSE
            )
        if believed and _crowding(lines[candidate.members], heard) <= max(candidate.evidence, 0):
            rivals = akin & ~near & (marginal > _NOTABLE)
            rivals[best] = False
            yield Emitter(candidate.members, candidate.point, list(points[rivals]))


def _crowding(own: Lines, heard: Lines) -> float:
    """The evidence that is owed to the crowd of lines beside its own: among many, some line fits anywhere."""
    starts, ends = (np.searchsorted(heard.view, own.view, side) for side in ("left", "right"))
    crowd = np.zeros(len(own))
    for n in np.flatnonzero(ends - starts > _NO_CROWD):
        beside = heard.ahead[starts[n] : ends[n]] @ own.ahead[n] > np.cos(_BESIDE)
        crowd[n] = max(int(beside.sum()) - _NO_CROWD, 0)
    return float(own.weight @ np.log1p(crowd / (2 * _BESIDE * own.strays)))


def _above_strays(
    lines: Lines, best: Indices, found: list[Candidate], has: Floats, overlap: Floats
) -> Indices:
    """Those of `best` that stand out from the crossings which so many strays would give by chance.

    The weakest are left out in turn, with the rate of strays integrated over its gamma distribution.
    """
    views, bearings = (
        lines.weight[np.diff(each, prepend=-1) > 0].sum() for each in (lines.view, lines.bearing)
    )
    gain = np.array([found[n].evidence for n in best]) - np.tril(overlap[np.ix_(best, best)], -1).sum(axis=1)
    strays = np.maximum(bearings - np.append(0, np.maximum.accumulate(has[best]).sum(axis=1)), 0)
    unknown_rate = gammaln(STRAYS * _STRAYS_VIEWS + strays) - strays * np.log(
        STRAYS * (_STRAYS_VIEWS + views)
    )
    return best[: np.argmax(np.append(0, np.cumsum(gain - _CLEAR)) + unknown_rate)]


def _explanations(evidence: Floats, overlap: Floats) -> tuple[Flags, Floats]:
    """The likeliest sets of candidates, as rows of flags, and their probabilities: a beam search by size."""
    order = np.arange(len(evidence))
    sets, score, gains = np.zeros((1, len(evidence)), dtype=bool), np.zeros(1), evidence[None]
    all_sets, all_scores = [sets], [score]
    for _ in range(MAX_EMITTERS):
        parent, added = np.nonzero(gains > -3)
        if not len(parent):
            break
        score = score[parent] + gains[parent, added]
        keep = np.argpartition(-score, _BEAM)[:_BEAM] if len(score) > _BEAM else np.arange(len(score))
        parent, added, score = parent[keep], added[keep], score[keep]
        sets = sets[parent] | (order == added[:, None])
        # A set grows only by later candidates, so that each is met once.
        gains = np.where(order > added[:, None], gains[parent] - overlap[added], -np.inf)
        all_sets.append(sets)
        all_scores.append(score)
    score = np.concatenate(all_scores)
    weight = np.exp(score - score.max())
    return np.concatenate(all_sets), weight / weight.sum()
