"""Scans over direction, for the steering vectors that match a wavefront."""

import numpy as np

from doastream.estimation.auto.manifold import Manifold, Scan
from doastream.model.types import Bools, Complexes, Floats

# Of a scan that would take more multiplications than this, only the likeliest directions are scored in full.
_FULL_SCAN, _SHORTLIST = 200_000, 256
# An alias outside the sector scores the same but for the scan's coarseness, so the inside is favoured. So is
# the horizon, since a direction in the sky has more freedom.
_INSIDE_BONUS, _HORIZON_BONUS = 1.1, 1.15
_LOBE_HEIGHT, _MOST_LOBES = 0.7, 4


def power(A: Complexes) -> Floats:
    """Of each column."""
    return np.asarray(np.add.reduce((A * A.conj()).real))


def best_match(
    scan: Scan, rows: Complexes, wavefronts: Complexes, inside: bool = False
) -> tuple[float, Floats]:
    """The largest |wavefronts^H b|^2 / |b|^2, where b is `rows` times a steering vector; and its direction.

    With `inside`, only directions in the sector count.
    """
    steering = scan.steering
    directions = scan.directions
    favour = np.where(scan.inside, _INSIDE_BONUS, 1 - inside)
    if steering.size * len(rows) > _FULL_SCAN and len(favour) > 2 * _SHORTLIST:
        strongest = np.linalg.svd(wavefronts, full_matrices=False)[0][:, :2]
        rough = favour * power(strongest.conj().T @ rows @ steering)
        listed = np.argpartition(-rough, _SHORTLIST)[:_SHORTLIST]
        steering, directions, favour = steering[:, listed], directions[:, listed], favour[listed]
    B = rows @ steering
    lengths = power(B)
    match = power(wavefronts.conj().T @ B) / (lengths + (1e-6 * lengths.max() + 1e-300))
    k = (match * favour).argmax()
    return float(match[k]), directions[:, k]


def best_direction(
    manifold: Manifold, rows: Complexes, wavefronts: Complexes, inside: bool = False, sky: bool = True
) -> tuple[float, Floats]:
    """The same over the horizon and the sky."""
    level = best_match(manifold.horizon, rows, wavefronts, inside)
    raised = best_match(manifold.sky, rows, wavefronts, inside) if sky and manifold.scans_sky else level
    return raised if raised[0] > level[0] * (_HORIZON_BONUS if manifold.level else 1) else level


def lobes(manifold: Manifold, direction: Floats, wavefront: Complexes, support: Bools) -> Floats:
    """The other directions in the sector that match a wavefront nearly as well as this one, best first.

    They match it over the whole array, as grating lobes do, or over the pairs that noise leaves alone.
    """
    raised = bool(direction[1])
    scan = manifold.sky if raised else manifold.horizon
    steering = np.column_stack([scan.steering, manifold.steer(direction[:, None])[0]])
    products = wavefront.conj()[:, None] * steering
    matches = [np.abs(products.sum(axis=0)) ** 2 / power(steering)]
    if support.sum() > len(support) and steering.size * len(support) < 10 * _FULL_SCAN:
        matches.append((products.conj() * (~support @ products)).real.sum(axis=0))
    match = np.max([each[:-1] / (abs(each[-1]) + 1e-300) for each in matches], axis=0)
    high = (match > _LOBE_HEIGHT) & scan.inside
    if not raised:
        high &= (match > np.roll(match, 1)) & (match >= np.roll(match, -1))
    left, found = scan.directions[:, high][:, np.argsort(-match[high])], direction[:, None]
    while found.shape[1] <= _MOST_LOBES:
        left = left[:, manifold.apart(left, found[:, -1:])[:, 0] > manifold.beam * (0.75 if raised else 0.4)]
        if not left.size:
            break
        found = np.column_stack([found, left[:, 0]])
    return found[:, 1:]
