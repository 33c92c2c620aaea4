"""Which grid points of a fitted source covariance belong to one source. Distances are as in regrid.py."""

import numpy as np

from doastream.model.types import Complexes, Floats, Indices

# The optimum is nearly flat along ways of sharing a source among close grid points, so single points
# mean little. Amplitudes are blurred this much before peaks are sought.
_BLUR = 0.15
REACH = 0.8
# The fit often splits a source with under this share of the strongest power, so such peaks are merged.
_WEAK = 0.15
# The real part of two peaks' correlation, above which they are in phase.
_IN_PHASE = 0.7
# The fit cannot resolve two sources this close, so two such peaks are one source.
_UNRESOLVED = 0.5


def group(distance: Floats, power: Floats, step: float) -> tuple[Indices, Floats]:
    """The peaks' grid points, and (points, peaks) with 1 where a point belongs to a peak."""
    height = np.exp(-0.5 * np.minimum(distance / _BLUR, 10) ** 2) @ np.sqrt(power)
    height *= 1 + 1e-9 * np.arange(len(height))  # a symmetric scene must not tie
    near = max(2 * _BLUR, 1.2 * step)
    seeds = np.flatnonzero((height >= ((distance <= near) * height).max(axis=1)) & (height > 0))
    closest = distance[:, seeds].argmin(axis=1)[:, None] == np.arange(len(seeds))
    return seeds, np.asarray(closest & (distance[:, seeds] <= max(REACH, near)), dtype=float)


def merged(
    seeds: Indices, belongs: Floats, offset: Floats, steering: Complexes, P: Complexes
) -> tuple[Indices, Floats]:
    """Join each peak to a stronger one within reach if it is very close, weak, or in phase with it.

    Two close peaks in phase add up to one steering vector: the fit uses them to match one perturbed by noise.
    """
    peaks = steering[:, seeds]
    phases = alignment(steering, peaks) * belongs
    covariance = phases.conj().T @ P @ phases
    power = np.maximum(covariance.diagonal().real, 0)
    in_phase = (covariance * alignment(peaks, peaks).conj()).real > _IN_PHASE * np.sqrt(
        np.outer(power, power)
    )
    apart = np.abs(offset[np.ix_(seeds, seeds)])
    joins = (apart <= REACH) & ((apart <= _UNRESOLVED) | in_phase | (power[:, None] < _WEAK * power.max()))
    kept: list[int] = []
    for k in np.argsort(-power).tolist():
        host = next((j for j in kept if joins[k, j]), None)
        if host is None:
            kept.append(k)
        else:
            belongs[:, host] += belongs[:, k]
    return seeds[kept], belongs[:, kept]


def alignment(steering: Complexes, sources: Complexes) -> Complexes:
    """(points, sources): the unit factors that turn each grid point's vector towards each source's."""
    overlap = steering.conj().T @ sources
    return np.asarray(overlap / np.maximum(np.abs(overlap), 1e-300))
