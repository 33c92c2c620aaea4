"""Candidate emitter positions: crossings of two lines, each grown into its consensus set, as in RANSAC.

A candidate's evidence is the log likelihood ratio of an emitter against clutter, with the position integrated
out by Laplace's method.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from doastream.locating.geodesy import on_surface
from doastream.locating.lines import Flags, Indices, Lines
from doastream.model.types import Floats

# Errors that the stations may have beyond those they state, and the prior of each.
_UNSTATED = np.radians([0.0, 1.5, 4.0])
_UNSTATED_PRIOR = np.log([0.88, 0.08, 0.04])
# The same for bearings that state none, and may be a hand antenna's.
_ASSUMED = np.radians([0.0, 5.0, 12.0])
_ASSUMED_PRIOR = np.log([0.6, 0.3, 0.1])
# The probability of detection has a beta prior with the first two parameters. A station can miss an emitter
# only within the third times the range of the furthest station that detects it.
_DETECTED, _MISSED, _REACH = 6.0, 0.6, 2.5
_STEPS = 4
# All crossings are grown while crossings times lines stay under this.
_EXHAUSTIVE_WORK = 24_000
# Beyond it, each round samples crossings of the lines still unassociated and grows the most promising. The
# more lines there are, the plainer an emitter is, and the fewer need growing.
_ROUNDS, _SAMPLE, _ROUND_WORK, _LEAST_GROWN = 12, 200, 200_000, 3
_MOST_EFFORT, _LEAST_VOTERS, _MOST_ACCEPTED = 5, 20, 3
_LEAST_EVIDENCE = -3.0
_LEAST_BASELINE_M = 1.0


class Candidate(NamedTuple):
    members: Indices
    """At most one line of each scan."""
    evidence: float
    point: Floats
    information: Floats
    """The inverse of the position's covariance, in earth-centred axes."""
    missed: float
    """Missed detections: scans in reach with no line to it."""


def candidates(lines: Lines, seeds: Flags, max_range_m: float) -> list[Candidate]:
    """Those that start from one of the `seeds` and any other line, the likeliest first."""
    if not seeds.any() or lines.scan[0] == lines.scan[-1]:
        return []
    if np.count_nonzero(seeds) * len(lines) ** 2 <= 8 * _EXHAUSTIVE_WORK:
        order = np.arange(len(lines))
        first, second = np.nonzero(seeds[:, None] & (~seeds | (order[:, None] < order)))
        pairs, points = _crossings(lines, first, second)
        if len(pairs) * len(lines) <= _EXHAUSTIVE_WORK:
            return _merged(_grown(lines, pairs, points, max_range_m))
    return _sampled(lines, seeds, max_range_m)


def _sampled(lines: Lines, seeds: Flags, max_range_m: float) -> list[Candidate]:
    rng = np.random.default_rng(0)  # The same reports always give the same fixes.
    scans = np.unique(lines.scan)
    # The more lines each scan has, the fewer crossings are true ones.
    effort = int(np.clip(len(lines) / len(scans) / 2, 1, _MOST_EFFORT))
    count = max(_ROUND_WORK // len(lines) ** 2, _LEAST_GROWN)
    count = max(count, min(effort * count, _EXHAUSTIVE_WORK // len(lines)))
    found: list[Candidate] = []
    free = np.ones(len(lines), dtype=bool)
    for _ in range(_ROUNDS):
        left = np.flatnonzero(free)
        if not seeds[left].any():
            break
        first = rng.choice(left[seeds[left]], effort * _SAMPLE + 4 * count)
        # Half of the partners are the nearest of several, as an emitter may be heard only nearby.
        others = rng.choice(left, (len(first), 8))
        distance = np.linalg.norm(lines.origin[others] - lines.origin[first, None], axis=2)
        nearest = np.argmin(np.where(distance < _LEAST_BASELINE_M, np.inf, distance), axis=1)
        nearest[::2] = 0
        partners = np.unique(first * len(lines) + others[np.arange(len(first)), nearest])
        pairs, points = _crossings(lines, *np.divmod(partners, len(lines)))
        voters = rng.permutation(np.unique(lines.scan[left]))
        voters = voters[: max(_SAMPLE * len(voters) // len(left), _LEAST_VOTERS)]
        chosen = _promising(lines[left[np.isin(lines.scan[left], voters)]], points, count)
        new = _merged(_grown(lines, pairs[chosen], points[chosen], max_range_m))
        # Among many lines a ghost finds members too, but fits them worse. So only the best few candidates
        # take their lines out of later rounds.
        fresh = (c for c in new if c.evidence > 0 and len(c.members) > 2 and free[c.members].mean() > 0.7)
        for candidate in islice(fresh, _MOST_ACCEPTED if effort > 1 else None):
            free[candidate.members] = False
        found += new
        if np.count_nonzero(free) == len(left):
            break
    best = {c.members.tobytes(): c for c in sorted(found, key=lambda c: c.evidence)}
    return sorted(best.values(), key=lambda c: -c.evidence)


def _promising(lines: Lines, points: Floats, count: int) -> Indices:
    """The points that most scans agree on. Each one's lines then weigh less, so the next lies elsewhere."""
    along, across = lines.project(points)
    miss = (across / np.maximum(along, 1e-9)) ** 2 / (lines.variance + _UNSTATED[1] ** 2)
    is_first = np.diff(lines.scan, prepend=-1) > 0
    starts, scan = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    is_nearest = miss == np.minimum.reduceat(miss, starts, axis=1)[:, scan]
    passes = is_nearest * np.maximum(1 - miss / 4, 0)
    weight, chosen = lines.weight.copy(), []
    for _ in range(min(count, len(points))):
        chosen.append(best := int(np.argmax(passes @ weight)))
        weight *= 1 - 0.7 * (passes[best] > 0)
        passes[best] = -1
    return np.array(chosen, dtype=np.intp)


def _crossings(lines: Lines, first: Indices, second: Indices) -> tuple[Indices, Floats]:
    """The pairs that meet ahead of both stations, and where. Parallel ones meet far off."""
    baseline = lines.origin[second] - lines.origin[first]
    offset = (lines.right[second] * baseline).sum(axis=1)
    closing = (lines.right[second] * lines.ahead[first]).sum(axis=1) * np.sign(offset)
    std = np.sqrt(lines.variance[first] + lines.variance[second])
    length = np.linalg.norm(baseline, axis=1)
    reach = np.abs(offset) / np.maximum(closing, std)
    # Lines along their own baseline say nothing of range: start between the stations, or beyond both.
    alike = (lines.ahead[first] * lines.ahead[second]).sum(axis=1) > 0
    in_line = (np.abs(offset) < 3 * std * length) & (np.abs(closing) < 3 * std)
    reach = np.where(in_line, np.where(alike, 3, 0.5) * length, reach)
    points = on_surface(lines.origin[first] + reach[:, None] * lines.ahead[first])
    ahead = ((points - lines.origin[second]) * lines.ahead[second]).sum(axis=1) > 0
    meet = ahead & (closing > -3 * std) & (length >= _LEAST_BASELINE_M)
    meet &= lines.scan[first] != lines.scan[second]
    return np.stack([first, second], axis=1)[meet], points[meet]


def _grown(lines: Lines, pairs: Indices, points: Floats, max_range_m: float) -> list[Candidate]:
    """Alternate Gauss-Newton steps with each scan's choice of line, for each pair and unstated error."""
    if not len(pairs):
        return []
    level = np.repeat(np.arange(len(_UNSTATED)), len(pairs))
    pairs, points = np.tile(pairs, (len(_UNSTATED), 1)), np.tile(points, (len(_UNSTATED), 1))
    seed = np.zeros((len(pairs), len(lines)), dtype=bool)
    np.put_along_axis(seed, pairs, True, axis=1)
    is_first = np.diff(lines.scan, prepend=-1) > 0
    starts, scan = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    stated = lines.variance + np.where(lines.is_assumed, _ASSUMED[level, None], _UNSTATED[level, None]) ** 2
    # A pair keeps its own lines, so that two emitters in one direction can each have theirs.
    bias = 1e6 * seed - 1e-7 * np.arange(len(lines))

    member = seed
    for step in range(_STEPS):
        r, east, north, range_m2, axes = lines.linearise(points)
        variance = stated + lines.position_variance_m2 / range_m2
        ee, en, nn, r2 = east * east, east * north, north * north, r * r
        nearest_m2 = np.where(member, range_m2, np.inf).min(axis=1)
        # A weak prior, with the range as its standard deviation, keeps parallel lines solvable.
        prior_information = 1 / np.where(member, range_m2, 1e-6).max(axis=1)
        a, b, c = _information(member / variance, ee, en, nn, prior_information)
        spread = (c[:, None] * ee - 2 * b[:, None] * en + a[:, None] * nn) / (a * c - b * b)[:, None]
        expected = variance + spread * ~member
        gain = -0.5 * (r2 / expected + np.log(expected * (2 * np.pi * lines.clutter_density**2)))
        gain = np.where(range_m2 > max_range_m**2, -1e3, gain) + bias
        member = (gain == np.maximum.reduceat(gain, starts, axis=1)[:, scan]) & (gain > -2)
        if step == _STEPS - 1:
            member &= range_m2 <= _range_gate_m2(member, gain, range_m2, lines.weight, starts)[:, None]

        w = member * lines.weight / variance
        if step < _STEPS - 2:
            w /= 1 + r2 / (4 * expected)
        a, b, c = _information(w, ee, en, nn, prior_information)
        determinant, wr = a * c - b * b, w * r
        g, h = _sums(wr, east), _sums(wr, north)
        move = np.stack([b * h - c * g, b * g - a * h], axis=1) / determinant[:, None]
        move *= np.minimum(1, 0.7 * np.sqrt(nearest_m2) / (np.hypot(*move.T) + 1e-9))[:, None]
        points = on_surface(points + np.einsum("pk,pkx->px", move, axes))

    r += east * move[:, :1] + north * move[:, 1:]
    counted = member * lines.weight
    fit = -0.5 * _sums(counted, r * r / variance + np.log(variance * (2 * np.pi * lines.clutter_density**2)))
    furthest_m2 = np.where(member, range_m2, 1e-6).max(axis=1)
    # Parallel lines meet beyond `max_range_m`. Stations with no line there still count as missed detections.
    limit_m2 = np.where(furthest_m2 > max_range_m**2, np.inf, max_range_m**2)
    in_reach = range_m2[:, starts] <= np.minimum(_REACH**2 * furthest_m2, limit_m2)[:, None]
    heard = np.logical_or.reduceat(member, starts, axis=1)
    missed = (in_reach & ~heard) @ lines.weight[starts]
    evidence = (
        fit
        + betaln(_DETECTED + counted.sum(axis=1), _MISSED + missed)
        - betaln(_DETECTED, _MISSED)
        + (_UNSTATED_PRIOR + lines.is_assumed.mean() * (_ASSUMED_PRIOR - _UNSTATED_PRIOR))[level]
        + _log_prior(lines.origin[starts], heard, points)
        + np.log(2 * np.pi / np.sqrt(determinant))
    )
    relative_std = np.sqrt((a + c) / determinant / furthest_m2)
    possible = (evidence > _LEAST_EVIDENCE) & (member.sum(axis=1) > 1)
    possible &= np.sqrt(furthest_m2) <= max_range_m * (1 + 3 * relative_std)
    information = axes.transpose(0, 2, 1) @ np.stack([a, b, b, c], axis=1).reshape(-1, 2, 2) @ axes

    # Many pairs grow into the same candidate, which must count once for each unstated error.
    distinct = {
        (level[n], member[n].tobytes()): n for n in sorted(np.flatnonzero(possible), key=evidence.__getitem__)
    }
    return [
        Candidate(np.flatnonzero(member[n]), evidence[n], points[n], information[n], missed[n])
        for n in distinct.values()
    ]


def _range_gate_m2(member: Flags, gain: Floats, range_m2: Floats, weight: Floats, starts: Indices) -> Floats:
    """The squared range beyond which members are better left out.

    A distant line may pass by chance. Taking it in would count every station that is nearer as a miss.
    """
    heard = np.logical_or.reduceat(member, starts, axis=1)
    gains = np.add.reduceat(member * np.minimum(gain, 1e3), starts, axis=1)
    ranges = np.maximum.reduceat(range_m2, starts, axis=1)
    order = np.argsort(ranges, axis=1)
    heard, gains, ranges = (np.take_along_axis(each, order, axis=1) for each in (heard, gains, ranges))
    weight = weight[starts][order]
    # Rows are set far apart on a log scale, so that one search serves them all.
    key = np.log(ranges) + 100 * np.arange(len(ranges))[:, None]
    in_reach = np.searchsorted(key.ravel(), key[heard] + 2 * np.log(_REACH), side="right") - 1
    counted = np.cumsum(weight * heard, axis=1)[heard]
    missed = np.cumsum(weight, axis=1).ravel()[in_reach] - counted
    score = np.full(heard.shape, -np.inf)
    score[heard] = np.cumsum(weight * gains, axis=1)[heard] + betaln(_DETECTED + counted, _MISSED + missed)
    gate: Floats = ranges[np.arange(len(ranges)), np.argmax(score, axis=1)]
    return gate


def _sums(first: Floats, second: Floats) -> Floats:
    total: Floats = np.einsum("pl,pl->p", first, second)
    return total


def _information(
    w: Floats, ee: Floats, en: Floats, nn: Floats, prior_information: Floats
) -> tuple[Floats, Floats, Floats]:
    """The entries a, b, c of [[a, b], [b, c]]."""
    a, c = _sums(w, ee), _sums(w, nn)
    floor = prior_information + 1e-12 * (a + c)
    return a + floor, _sums(w, en), c + floor


def _log_prior(stations: Floats, heard: Flags, points: Floats) -> Floats:
    """The log prior density of an emitter's position, per square metre.

    Two Cauchy distributions mix: one as wide as the network, and one as wide as the stations that hear.
    """
    points, stations = points - stations[0], stations - stations[0]
    densities = []
    for among in np.ones((1, len(stations))), heard.astype(float):
        count = np.maximum(among.sum(axis=1), 1)
        centre = among @ stations / count[:, None]
        size_m2 = among @ (stations**2).sum(axis=1) / count - (centre**2).sum(axis=1)
        size_m2 = np.maximum(size_m2, _LEAST_BASELINE_M**2)
        fall = (1 + ((points - centre) ** 2).sum(axis=1) / size_m2) ** -1.5
        densities.append(count / len(stations) * fall / (2 * np.pi * size_m2))
    mixed: Floats = np.log(np.mean(densities, axis=0))
    return mixed


def _merged(found: list[Candidate]) -> list[Candidate]:
    """One candidate for each set of lines, with the evidence summed over the unstated errors."""
    merged: dict[bytes, Candidate] = {}
    for candidate in sorted(found, key=lambda c: -c.evidence):
        best = merged.setdefault(key := candidate.members.tobytes(), candidate)
        if best is not candidate:
            merged[key] = best._replace(evidence=float(np.logaddexp(best.evidence, candidate.evidence)))
    return sorted(merged.values(), key=lambda c: -c.evidence)
