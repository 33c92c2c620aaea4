"""Keeps each emitter's id from one solve to the next, by global nearest-neighbour assignment."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from doastream.locating.fit import Position

HOLD_S = 120.0
"""How long an emitter without a fix keeps its id."""
MAX_REMEMBERED = 1024

# Between two fixes an emitter may move at this speed, and the fix may shift by this share of its range as
# stations come and go. Both are standard deviations.
_SPEED_M_S, _SHIFT = 20.0, 0.02
_GATE = 25.0
_UNMATCHED = 1e6


class Signature(NamedTuple):
    """What an emitter is recognised by."""

    position: Position
    frequency_hz: float
    """NaN if none was stated."""
    tolerance_hz: float
    tracks: frozenset[tuple[str, float]]
    """Stations, each with its own id for the source."""


class Identities:
    def __init__(self) -> None:
        self._known: dict[int, tuple[float, Signature]] = {}
        self._issued = 0

    def assign(self, signatures: list[Signature], now_s: float) -> list[int]:
        """The id of each. Ids count up from 1 and are never reused."""
        recent = [item for item in self._known.items() if abs(now_s - item[1][0]) <= HOLD_S]
        self._known = dict(recent[-MAX_REMEMBERED:])
        matched = self._matches(signatures, now_s) if signatures and self._known else {}
        ids = []
        for n, signature in enumerate(signatures):
            if n in matched:
                del self._known[matched[n]]
            else:
                matched[n] = self._issued = self._issued + 1
            self._known[matched[n]] = now_s, signature
            ids.append(matched[n])
        return ids

    def export(self) -> tuple[int, list[Any]]:
        """The last id that was issued, and the known emitters as plain values."""
        return self._issued, [
            [
                id,
                [np.asarray(part).tolist() for part in position[:4]],
                str(hz),
                str(tolerance_hz),
                sorted(tracks),
            ]
            for id, (_, (position, hz, tolerance_hz, tracks)) in self._known.items()
        ]

    def restore(self, issued: int, known: list[Any], now_s: float) -> None:
        """From `export`. The time in between does not count against their hold."""
        self._issued = issued
        for id, (point, axes, covariance, range_m), hz, tolerance_hz, tracks in known:
            position = Position(np.array(point), np.array(axes), np.array(covariance), range_m)
            signature = Signature(position, float(hz), float(tolerance_hz), frozenset(map(tuple, tracks)))
            self._known[id] = now_s, signature

    def _matches(self, signatures: list[Signature], now_s: float) -> dict[int, int]:
        ids = list(self._known)
        old = [signature for _, signature in self._known.values()]
        moved_m2 = (_SPEED_M_S * (now_s - np.array([time for time, _ in self._known.values()]))) ** 2
        points = np.array([s.position.point for s in old])
        covariances = np.array([s.position.covariance for s in old])
        frequency, tolerance = np.array([(s.frequency_hz, s.tolerance_hz) for s in old]).T
        cost = np.full((len(signatures), len(old)), _UNMATCHED)
        for row, signature in zip(cost, signatures, strict=True):
            point, axes, covariance, range_m, _ = signature.position
            offset_hz = np.nan_to_num(np.abs(frequency - signature.frequency_hz))
            allowed_hz = np.nan_to_num(np.maximum(tolerance, signature.tolerance_hz)) + 1e-9
            tuned = np.flatnonzero(offset_hz <= allowed_hz)
            C = covariance + covariances[tuned]
            C += (moved_m2[tuned] + (_SHIFT * range_m) ** 2)[:, None, None] * np.eye(2)
            offset = (points[tuned] - point) @ axes.T
            distance = (offset * np.linalg.solve(C, offset[..., None])[..., 0]).sum(axis=1)
            followed = np.array(
                [2 * len(signature.tracks & old[n].tracks) > len(signature.tracks) for n in tuned], bool
            )
            likelihood = np.minimum(distance, _GATE) + np.linalg.slogdet(C)[1]
            likelihood += _GATE * (offset_hz[tuned] / allowed_hz[tuned] - followed / 2)
            row[tuned] = np.where((distance <= _GATE) | followed, likelihood, _UNMATCHED)
        pairs = zip(*linear_sum_assignment(cost), strict=True)
        return {int(n): ids[k] for n, k in pairs if cost[n, k] < _UNMATCHED}
