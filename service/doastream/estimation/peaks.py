"""Reading directions, between grid points, from a spectrum."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from doastream.model.grid import Sector
from doastream.model.types import Floats


class Peaks(NamedTuple):
    """Strongest first."""

    angles_deg: Floats
    power: Floats


def sparse_peaks(grid_deg: Floats, power: Floats, sector: Sector, within_deg: float) -> Peaks:
    """Each cluster of non-zeros as one peak, at its power-weighted mean.

    A source between grid points lands on its neighbours, in shares that place it far more finely
    than the grid does. Points up to `within_deg` apart belong to one cluster.
    """
    used = (power > 1e-6 * power.max()).nonzero()[0]  # interior-point solvers leave dust everywhere
    clusters: list[list[float]] = []  # first angle, last angle, power, power x angle
    for angle, share in zip(grid_deg[used].tolist(), power[used].tolist(), strict=True):
        if clusters and angle - clusters[-1][1] <= within_deg:
            last = clusters[-1]
            last[1:] = angle, last[2] + share, last[3] + share * angle
        else:
            clusters.append([angle, angle, share, share * angle])
    if (
        sector.cyclic
        and len(clusters) > 1
        and clusters[0][0] + sector.width_deg - clusters[-1][1] <= within_deg
    ):
        _, _, share, moment = clusters.pop()
        clusters[0][2] += share
        clusters[0][3] += moment - share * sector.width_deg
    clusters.sort(key=lambda cluster: -cluster[2])
    angles = np.array([moment / share for _, _, share, moment in clusters])
    return Peaks(sector.confine(angles), np.array([cluster[2] for cluster in clusters]))


def smooth_peaks(grid_deg: Floats, power: Floats, sector: Sector) -> Peaks:
    """The local maxima of a smooth spectrum."""
    return stacked_peaks(grid_deg, power[None], sector)[0]


def stacked_peaks(grid_deg: Floats, spectra: Floats, sector: Sector) -> list[Peaks]:
    """The local maxima of each row, placed by a parabola through their reciprocals.

    The reciprocal of a MUSIC or Capon peak is a parabola however sharp the peak is.
    """
    first, last = (-1, 0) if sector.cyclic else (1, -2)  # mirrored, a peak at the edge stays there
    padded = np.concatenate([spectra[:, first, None], spectra, spectra[:, last, None]], axis=1)
    is_peak = (spectra > padded[:, :-2]) & (spectra >= padded[:, 2:])
    rows, at = np.divmod(np.flatnonzero(is_peak), len(grid_deg))
    order = np.lexsort((-spectra[rows, at], rows))
    rows, at = rows[order], at[order]
    before, depth, after = 1 / np.maximum(padded[rows, at + np.arange(3)[:, None]], 1e-300)
    shift = (before - after) / np.maximum(2 * ((before - depth) + (after - depth)), 1e-300)
    angles, power = sector.confine(grid_deg[at] + shift * (grid_deg[1] - grid_deg[0])), spectra[rows, at]
    ends = np.searchsorted(rows, np.arange(len(spectra) + 1)).tolist()
    return [Peaks(angles[start:end], power[start:end]) for start, end in pairwise(ends)]
