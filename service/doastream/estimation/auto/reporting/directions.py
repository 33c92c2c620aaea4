"""From a fit's point sources to the directions that are reported.

A strong source that moves within the window, or has some bandwidth, covers a small arc. Point sources
can only draw that as close neighbours, so neighbours that the array does not really resolve are joined.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.manifold import Manifold, flat
from doastream.estimation.auto.reporting.account import Account
from doastream.model.types import Complexes, Floats, Indices

# Neighbours are resolved if they are this many standard errors, and this share of a beam, apart.
_RESOLVED_STD = 3.0
_RESOLVED_BEAMS = 0.1
# The parts of one arc are uncorrelated. An echo is not.
_ECHO_CORRELATION = 0.5
# A subspace fit cannot tell how far apart the parts of an arc are. Placed too far, they come out in phase.
_ONE_WAVEFRONT = 0.8


class Directions(NamedTuple):
    t: Floats
    std: Floats
    """In the manifold's coordinate, like `t`."""
    spread: Floats
    """In radians of azimuth."""
    P: Complexes
    sources: Indices
    """The fit's own source behind each: the strongest, where several were joined."""

    @property
    def powers(self) -> Floats:
        return self.P.diagonal().real

    def take(self, kept: Indices) -> "Directions":
        return Directions(
            self.t[kept],
            self.std[kept],
            self.spread[kept],
            self.P.take(kept, 0).take(kept, 1),
            self.sources[kept],
        )


def directions(manifold: Manifold, account: Account, join: bool) -> Directions:
    K, joined = len(account.P), []
    if join and K > 1 and (account.independent or not _far_apart(manifold, account)):
        apart = manifold.apart(account.places, account.places)
        joined = groups(K, lambda i, j: _unresolved(manifold, account, apart.item(i, j), i, j))
    if len(joined) in (0, K):
        std = np.sqrt(account.C.diagonal()[:K])
        return Directions(account.places[0], std, account.spread, account.P, np.arange(K))
    joined = [sorted(group, key=lambda k: -account.powers[k]) for group in joined]
    t, std, width = np.array([_centre(manifold, account, group) for group in joined]).T
    members, first = (
        np.array([np.isin(np.arange(K), group) for group in joined], float),
        [g[0] for g in joined],
    )
    spread = np.hypot(account.spread[first], width / (manifold.pace(flat(t)) if manifold.line else 1))
    return Directions(t, std, spread, members @ account.P @ members.T, np.array(first))


def _far_apart(manifold: Manifold, account: Account) -> bool:
    """A quick way to see that, in turn alone, every pair is resolved."""
    (t, h), C = account.places.tolist(), account.C.tolist()
    return not any(h) and all(
        abs(manifold.offset(t[i], t[j]))
        >= max(
            2 * _RESOLVED_BEAMS * manifold.beam,
            _RESOLVED_STD * math.sqrt(max(C[i][i] + C[j][j] - 2 * C[i][j], 0)),
        )
        for i, j in combinations(range(len(t)), 2)
    )


def groups(count: int, linked: Callable[[int, int], bool]) -> list[list[int]]:
    """The connected sets among so many items."""
    label = list(range(count))
    for i, j in combinations(range(count), 2):
        if linked(i, j):
            label = [label[i] if mark == label[j] else mark for mark in label]
    return [[k for k in range(count) if label[k] == mark] for mark in sorted(set(label))]


def _unresolved(manifold: Manifold, account: Account, apart: float, i: int, j: int) -> bool:
    P, C = account.P, account.C
    correlation = P.item(i, j) / math.sqrt(max((P.item(i, i) * P.item(j, j)).real, 1e-300))
    if account.independent and apart < manifold.beam / 2 and correlation.real > _ONE_WAVEFRONT:
        return True
    if apart > manifold.beam or (not account.independent and abs(correlation) >= _ECHO_CORRELATION):
        return False
    if apart < _RESOLVED_BEAMS * manifold.beam:
        return True
    t, h = account.places.tolist()
    turn_std = math.sqrt(max(C.item(i, i) + C.item(j, j) - 2 * C.item(i, j), 0))
    height_std = math.hypot(account.height_std[i], account.height_std[j])
    turned = abs(manifold.offset(t[j], t[i])) >= _RESOLVED_STD * turn_std
    return not turned and abs(h[i] - h[j]) <= _RESOLVED_STD * height_std and apart < manifold.beam / 2


def _centre(manifold: Manifold, account: Account, group: list[int]) -> tuple[float, float, float]:
    """The group's centre of power, an error that takes in its width, and that width."""
    t, P = account.places[0], account.P[np.ix_(group, group)].real
    total = max(float(P.sum()), float(P.trace()) / 2)
    apart, share = manifold.offset(t[group], t[group[0]]), P.sum(axis=0) / total
    shift = float(share @ apart)
    slope = np.concatenate([share, (apart - shift) / total])
    width = float((apart - shift) @ P @ (apart - shift)) / total
    at = np.array(group + [len(t) + k for k in group])
    variance = max(float(slope @ account.C[np.ix_(at, at)] @ slope), 0) + max(width, 0)
    return float(manifold.offset(t[group[:1]] + shift, 0.0)[0]), math.sqrt(variance), math.sqrt(max(width, 0))
