"""Data association: which candidates are emitters, and which are ghosts (crossings of unrelated lines).

A hypothesis is a set of candidates. Its log evidence is the sum of theirs, with each bearing counted once. An
emitter is reported if it is in the likeliest hypothesis and its posterior probability over all is high.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from doastream.locating.candidates import Candidate, candidates
from doastream.locating.channels import channels
from doastream.locating.lines import CLUTTER_PER_SCAN, Flags, Indices, Lines
from doastream.model.types import Floats

MAX_SIGNALS = 256
"""Beyond this many frequencies, those with the fewest bearings are left out."""
MAX_EMITTERS = 32
"""On one frequency."""

# Lines without a frequency are tried with each signal, the busiest first, up to this many lines in all.
_MOST_JOINS = 10_000
_MOST_CANDIDATES, _BEAM_WIDTH = 400, 300
# Minus the log of the probability, 0.1, that a station does not resolve two emitters.
_UNRESOLVED_PENALTY = 2.3
_CONFIDENCE = 0.8
# Any two lines may cross, and only the prior on position ranks such crossings. So a fix from two lines needs
# a higher posterior, few missed detections, and few unassociated bearings that could cross its own.
_PAIR_CONFIDENCE, _PAIR_MISSED, _PAIR_UNASSOCIATED = 0.98, 1, 6
# A crossing whose log evidence is lower by this much, as with a distant network's line, is no competitor.
_PAIR_MARGIN = 4.0
# Candidates within this squared Mahalanobis distance are one position.
_SAME_POSITION = 12.0
# An alternative position with this posterior probability widens the ellipse.
_ALTERNATIVE_PROBABILITY = 0.05
# The clutter rate is unknown. Its gamma prior has mean CLUTTER_PER_SCAN and is worth this many scans.
_CLUTTER_PRIOR_SCANS = 3.0
# The least log evidence for an emitter, with the clutter rate integrated out.
_LEAST_EVIDENCE = 1.0
# Of a scan's lines within this angle of a candidate's own, those beyond this number count as local clutter.
_LOCAL_LINES, _LOCAL_ANGLE = 5, np.radians(20)


class Association(NamedTuple):
    members: Indices
    point: Floats
    alternatives: list[Floats]
    """Other probable positions, were one of its bearings left out or exchanged."""


def emitters(lines: Lines, max_range_m: float) -> list[Association]:
    """Each emitter that the lines establish."""
    unstated = np.isnan(lines.frequency_hz)
    signals = channels(lines.frequency_hz, lines.tolerance_hz, lines.bandwidth_hz, lines.scan)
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
    return [emitter for among, group in groups if group for emitter in _confirmed(lines, among, group)]


def _confirmed(lines: Lines, among: Indices, found: list[Candidate]) -> Iterator[Association]:
    used, column = np.unique(np.concatenate([c.members for c in found]), return_inverse=True)
    sizes = np.array([len(c.members) for c in found])
    row = np.repeat(np.arange(len(found)), sizes)
    _, first, bearing = np.unique(lines.bearing[used], return_index=True, return_inverse=True)
    has_line, has_bearing = np.zeros((len(found), len(used))), np.zeros((len(found), len(first)))
    has_line[row, column] = has_bearing[row, bearing[column]] = 1
    peak_log_ratio = -0.5 * np.log(2 * np.pi * lines.variance[used] * lines.clutter_density[used] ** 2)
    overlap = (
        has_bearing * (lines.weight[used] * (peak_log_ratio + _UNRESOLVED_PENALTY))[first]
    ) @ has_bearing.T

    evidence = np.array([c.evidence for c in found])
    sets, probability = _hypotheses(evidence, overlap)
    best = np.flatnonzero(sets[np.argmax(probability)])
    marginal = probability @ sets
    unassociated = ~has_bearing[best[sizes[best] > 2]].any(axis=0)
    heard = lines[among]
    points = np.array([c.point for c in found])
    for n in _above_clutter(heard, best, found, has_bearing * lines.weight[used][first], overlap):
        candidate = found[n]
        offset = points - candidate.point
        near = ((offset @ candidate.information) * offset).sum(axis=1) < _SAME_POSITION
        similar = 2 * (has_line @ has_line[n]) > np.maximum(sizes, sizes[n])
        touching = overlap[n] > 0
        posterior = probability @ sets[:, touching & (near | similar)].any(axis=1)
        if sizes[n] > 2:
            accepted = bool(posterior >= _CONFIDENCE)
        else:
            competing = evidence > candidate.evidence - _PAIR_MARGIN
            linked = (overlap[touching & competing] > 0).any(axis=0) & competing
            confusable = has_bearing[linked].any(axis=0) & unassociated
            accepted = bool(
                posterior >= _PAIR_CONFIDENCE * (probability @ sets[:, touching].any(axis=1))
                and candidate.missed <= _PAIR_MISSED
                and np.count_nonzero(confusable) <= _PAIR_UNASSOCIATED
            )
        if accepted and _local_clutter_penalty(lines[candidate.members], heard) <= max(candidate.evidence, 0):
            alternatives = similar & ~near & (marginal > _ALTERNATIVE_PROBABILITY)
            alternatives[best] = False
            yield Association(candidate.members, candidate.point, list(points[alternatives]))


def _local_clutter_penalty(own: Lines, heard: Lines) -> float:
    """The log evidence that local clutter accounts for: among many close lines, one fits by chance."""
    starts, ends = (np.searchsorted(heard.scan, own.scan, side) for side in ("left", "right"))
    excess = np.zeros(len(own))
    for n in np.flatnonzero(ends - starts > _LOCAL_LINES):
        beside = heard.ahead[starts[n] : ends[n]] @ own.ahead[n] > np.cos(_LOCAL_ANGLE)
        excess[n] = max(int(beside.sum()) - _LOCAL_LINES, 0)
    return float(own.weight @ np.log1p(excess / (2 * _LOCAL_ANGLE * own.clutter_density)))


def _above_clutter(
    lines: Lines, best: Indices, found: list[Candidate], has: Floats, overlap: Floats
) -> Indices:
    """Those of `best` that are likelier to be emitters than chance crossings of clutter.

    The weakest are left out in turn, with the clutter rate integrated over its gamma distribution.
    """
    scans, bearings = (
        lines.weight[np.diff(each, prepend=-1) > 0].sum() for each in (lines.scan, lines.bearing)
    )
    gain = np.array([found[n].evidence for n in best]) - np.tril(overlap[np.ix_(best, best)], -1).sum(axis=1)
    clutter = np.maximum(bearings - np.append(0, np.maximum.accumulate(has[best]).sum(axis=1)), 0)
    unknown_rate = gammaln(CLUTTER_PER_SCAN * _CLUTTER_PRIOR_SCANS + clutter) - clutter * np.log(
        CLUTTER_PER_SCAN * (_CLUTTER_PRIOR_SCANS + scans)
    )
    return best[: np.argmax(np.append(0, np.cumsum(gain - _LEAST_EVIDENCE)) + unknown_rate)]


def _hypotheses(evidence: Floats, overlap: Floats) -> tuple[Flags, Floats]:
    """The likeliest sets of candidates, as rows of flags, and their probabilities: a beam search by size."""
    order = np.arange(len(evidence))
    sets, score, gains = np.zeros((1, len(evidence)), dtype=bool), np.zeros(1), evidence[None]
    all_sets, all_scores = [sets], [score]
    for _ in range(MAX_EMITTERS):
        parent, added = np.nonzero(gains > -3)
        if not len(parent):
            break
        score = score[parent] + gains[parent, added]
        keep = (
            np.argpartition(-score, _BEAM_WIDTH)[:_BEAM_WIDTH]
            if len(score) > _BEAM_WIDTH
            else np.arange(len(score))
        )
        parent, added, score = parent[keep], added[keep], score[keep]
        sets = sets[parent] | (order == added[:, None])
        # A set grows only by later candidates, so that each is met once.
        gains = np.where(order > added[:, None], gains[parent] - overlap[added], -np.inf)
        all_sets.append(sets)
        all_scores.append(score)
    score = np.concatenate(all_scores)
    weight = np.exp(score - score.max())
    return np.concatenate(all_sets), weight / weight.sum()
