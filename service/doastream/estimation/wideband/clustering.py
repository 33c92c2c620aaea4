"""Counting talkers by clustering time-frequency cells. See docs/methods/wideband.md.

One covariance per bin mixes close talkers, and a small array then fits one wave between two. But most cells
hold a single talker (W-disjoint orthogonality), so their density has a mode at each. The modes replace the
fitted waves only if there are more of them, because a wave that fits one talker is the more accurate.
"""

import numpy as np

from doastream.estimation.wideband.density import CellDensity
from doastream.estimation.wideband.estimates import Estimates
from doastream.estimation.wideband.manifold import BandManifold
from doastream.estimation.wideband.model import CoherenceModel
from doastream.estimation.wideband.search import APART_ON_LINE, stacked
from doastream.model.cells import Cells
from doastream.model.types import Floats, Indices

_LEAST_CELLS = 100
# A mode's least density, relative to the highest mode's and to that of cells that all agree.
_LEAST_RATIO, _LEAST_SHARE = 0.12, 0.015
# The least effective number of bins in a cluster, since a room distorts neighbouring bins alike.
_LEAST_BINS = 9
# The least fraction of a cluster in cells that no stronger one shares (unlike a grating lobe), and in frames
# that it dominates (unlike an echo). A frame is so many hops.
_OWN_CELLS, _OWN_FRAMES, _HOPS = 0.65, 0.55, 4
# Between two talkers the density falls to this fraction of the lower mode's.
_VALLEY = 0.85
# In units of the resolution: closer modes are one, and a wave further from every mode is another source.
_TOUCHING, _REACH = 0.33, 0.8
# A cluster's error in radians of phase: from early echoes, and from each frame's scatter. Fitted in rooms.
_BIAS, _SCATTER, _ELEVATION = 0.05, 0.25, 2.5


def separated(model: CoherenceModel, waves: Estimates, cells: Cells) -> Estimates:
    manifold, density = model.manifold, CellDensity(model, cells)
    if len(density.cells) < _LEAST_CELLS or not len(waves.directions):
        return waves
    directions = density.peaks()
    V = density.at(directions) * density.cells.weights[:, None]
    talkers, shoulders = _classified(manifold, density, directions, V)
    apart = manifold.separations(waves.directions, directions[talkers])
    alone = apart.min(axis=1, initial=np.inf) > _reach(manifold)
    if len(talkers) + alone.sum() > len(waves.directions):
        clusters = Estimates(
            directions[talkers], _errors_deg(manifold, density, directions[talkers], V[:, talkers])
        )
        waves = clusters.joined(waves.only(alone))
    return _with_blends(manifold, waves, directions[talkers + shoulders]) if shoulders else waves


def _reach(manifold: BandManifold) -> float:
    return APART_ON_LINE if manifold.line else _REACH


def _classified(
    manifold: BandManifold, density: CellDensity, directions: Floats, V: Floats
) -> tuple[list[int], list[int]]:
    """The clusters that are talkers, and those that seem to be but have no valley to set them apart."""
    totals, apart = V.sum(axis=0), manifold.separations(directions, directions)
    is_stacked = stacked(manifold, directions)
    least = max(_LEAST_RATIO * totals.max(), _LEAST_SHARE * density.cells.weights.sum())
    talkers: list[int] = []
    shoulders: list[int] = []
    for k in np.argsort(-totals).tolist():
        higher = talkers + shoulders
        if totals[k] < least or _effective(density.cells.bins, V[:, k]) < _LEAST_BINS:
            continue
        if not talkers:
            talkers.append(k)
            continue
        if is_stacked[k, higher].any() or apart[k, higher].min() < (
            APART_ON_LINE if manifold.line else _TOUCHING
        ):
            continue
        if _is_independent(density.cells, V[:, k], V[:, higher]):
            own, other = manifold.vectors(directions[[k, higher[apart[k, higher].argmin()]]])
            between = manifold.nearest(own + np.outer([0.35, 0.5], other - own))
            valley = (density.cells.weights @ density.at(between)).min()
            (talkers if valley < _VALLEY * totals[k] else shoulders).append(k)
    return talkers, shoulders


def _is_independent(cells: Cells, own: Floats, others: Floats) -> bool:
    if not own @ (3 * np.ascontiguousarray(others.T).max(axis=0) < own) > _OWN_CELLS * own.sum():
        return False
    frames = cells.frames - cells.frames.min() + _HOPS // 2 + 1
    length = frames.max() + _HOPS // 2 + 1
    running = np.array([np.bincount(frames, kernels, length) for kernels in (own, *others.T)]).cumsum(axis=1)
    near = running.take(frames + _HOPS // 2, axis=1) - running.take(frames - _HOPS // 2 - 1, axis=1)
    return bool(own @ (near[0] >= near.max(axis=0)) > _OWN_FRAMES * own.sum())


def _errors_deg(manifold: BandManifold, density: CellDensity, directions: Floats, V: Floats) -> Floats:
    frames = density.cells.frames // _HOPS - density.cells.frames.min() // _HOPS
    counts = np.array([_effective(frames, v) for v in V.T])
    errors = np.sqrt(_BIAS**2 + _SCATTER**2 / counts)[:, None] / manifold.phase_change(
        manifold.tangents(directions)
    )
    if not manifold.line and not manifold.has_height:
        errors[:, 1] *= _ELEVATION
    return np.degrees(manifold.errors(directions, errors))


def _with_blends(manifold: BandManifold, estimates: Estimates, clusters: Floats) -> Estimates:
    """A source that is the nearest to several clusters may stand for them all."""
    apart = manifold.separations(estimates.directions, clusters)
    for k in range(len(apart)):
        own = clusters[(apart.argmin(axis=0) == k) & (apart[k] < 2 * _reach(manifold))]
        if len(own) > 1 and manifold.in_sector(estimates.directions)[k]:
            angle = manifold.angles_deg(estimates.directions)[k] % 360
            low, *_, high = np.sort(manifold.angles_deg(own)) % 360
            note = (
                f"the source at {angle:.0f} degrees may be several, near {low:.0f} and {high:.0f}, "
                "that the array cannot tell apart; a longer window may separate them"
            )
            estimates = estimates.covering(manifold, k, own, note)
    return estimates


def _effective(groups: Indices, kernels: Floats) -> float:
    """How many groups the kernel values spread over."""
    weights = np.bincount(groups, kernels)
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))
