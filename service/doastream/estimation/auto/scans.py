"""Scans over direction, for the steering vectors that match a wavefront."""

from typing import Any

import numpy as np

from doastream import compiled
from doastream.estimation.auto.manifold import Direction, Manifold, Scan
from doastream.model.types import Bools, Complexes, Floats

CORE: Any = compiled.load("scans")
# Of a scan that would take more multiplications than this, only the likeliest directions are scored in full.
_FULL_SCAN, _SHORTLIST = 200_000, 256
# A direction in the sky has more freedom than one on the horizon, so it must match better by this factor.
_HORIZON_BONUS = 1.15
_LOBE_HEIGHT, _MOST_LOBES = 0.7, 4


def power(A: Complexes) -> Floats:
    """Of each column."""
    return np.asarray(np.add.reduce((A * A.conj()).real))


def best_match(
    scan: Scan, rows: Complexes, wavefronts: Complexes, nulls: Complexes | None = None, inside: bool = False
) -> tuple[float, int]:
    """The largest |wavefronts^H b|^2 / |b|^2, where b is `rows` times a steering vector; and its index.

    The steering vectors in the rows of `nulls` are first projected out of each b. With `inside`, only
    directions in the sector count.
    """
    steering, weights, listed = scan.steering, scan.inside if inside else scan.weights, None
    if steering.size * len(rows) > _FULL_SCAN and len(weights) > 2 * _SHORTLIST:
        rows, nulls = _nulled(rows, nulls), None
        beams = wavefronts.conj().T @ rows
        strongest = np.argsort(-power(beams.T))[:2]
        listed = np.argpartition(-weights * power(beams[strongest] @ steering), _SHORTLIST)[:_SHORTLIST]
        steering, weights = steering.take(listed, axis=1), weights[listed]
    match, k = (CORE.best_match if CORE else _best_match)(steering, weights, rows, wavefronts, nulls)
    return match, k if listed is None else int(listed[k])


def _best_match(
    steering: Complexes, weights: Floats, rows: Complexes, wavefronts: Complexes, nulls: Complexes | None
) -> tuple[float, int]:
    B = _nulled(rows, nulls) @ steering
    lengths = power(B)
    match = power(wavefronts.conj().T @ B) / (lengths + (1e-6 * lengths.max() + 1e-300))
    k = int((match * weights).argmax())
    return float(match[k]), k


def _nulled(rows: Complexes, nulls: Complexes | None) -> Complexes:
    for null in () if nulls is None else nulls:
        b = rows @ null
        rows = rows - np.outer(b, b.conj() @ rows) / (np.vdot(b, b).real + 1e-300)
    return rows


def best_direction(
    manifold: Manifold,
    rows: Complexes,
    wavefronts: Complexes,
    nulls: Complexes | None = None,
    inside: bool = False,
    sky: bool = True,
) -> tuple[float, Direction]:
    """The same over the horizon and the sky."""
    level, k = best_match(manifold.horizon, rows, wavefronts, nulls, inside)
    if sky and manifold.scans_sky:
        raised, n = best_match(manifold.sky, rows, wavefronts, nulls, inside)
        if raised > level * (_HORIZON_BONUS if manifold.level else 1):
            return raised, manifold.sky.directions[n]
    return level, manifold.horizon.directions[k]


def lobes(
    manifold: Manifold, direction: Direction, own: Complexes, wavefront: Complexes, support: Bools | None
) -> list[Direction]:
    """The other directions in the sector that match a wavefront nearly as well as this one, best first.

    `own` is this one's steering vector. They match over the whole array, as grating lobes do, or over the
    pairs outside a noise `support`.
    """
    raised = bool(direction[1])
    scan = manifold.sky if raised else manifold.horizon
    there = abs(np.vdot(wavefront, own)) ** 2 / np.vdot(own, own).real
    match = np.abs(wavefront.conj().dot(scan.steering)) ** 2 / (scan.powers * (there + 1e-300))
    if support is not None and scan.steering.size * len(support) < 10 * _FULL_SCAN:
        pairs = np.outer(wavefront, wavefront.conj()) * ~support
        beams = (scan.steering.conj() * (pairs @ scan.steering)).real.sum(axis=0)
        match = np.maximum(match, beams / (abs(np.vdot(own, pairs @ own).real) + 1e-300))
    high = (match * scan.inside > _LOBE_HEIGHT).nonzero()[0].tolist()
    if not raised:
        heights = match.tolist()
        high = [k for k in high if heights[k - 1] < heights[k] >= heights[(k + 1) % len(heights)]]
    found, least = [direction], manifold.beam * (0.75 if raised else 0.4)
    for k in sorted(high, key=match.item, reverse=True):
        if all(manifold.distance(scan.directions[k], other) > least for other in found):
            found.append(scan.directions[k])
        if len(found) > _MOST_LOBES:
            break
    return found[1:]
