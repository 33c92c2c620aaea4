"""Finds impulses: snapshots that are far too loud, and that share no direction with the loud ones nearby.

Loudness is measured after whitening, so that a strong source neither hides an impulse nor passes for one.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainccinv

from doastream.dsp.outer_products import hermitian, largest_part, sample_sum
from doastream.model.types import Complexes, Floats, Indices

_LOUD = 6.0
"""Times the median energy, at least. It is more on the smallest arrays, whose energy scatters widely."""
_LOUD_BY_CHANCE, _ALIGNED_BY_CHANCE = 1e-8, 1e-4
_NEIGHBOURS = 4
"""On each side."""
_CONTEXT = 256
"""Loudness that fills half of this many snapshots is a new level."""
_SNAPSHOTS_PER_CHANNEL = 16
# Whitening costs several times what the covariance does. So while all is quiet, a block is searched only if
# one of its values passes this many times the rms, and otherwise now and then.
_CREST, _SKIPPED_BLOCKS, _ALERT_BLOCKS = 6.0, 127, 32
_LOADING = 1e-6
_NONE: Indices = np.zeros(0, np.intp)


class ImpulseFinder:
    """For complex samples, in blocks of any size."""

    def __init__(self, channels: int) -> None:
        self._least = _SNAPSHOTS_PER_CHANNEL * channels
        self._context = max(_CONTEXT, 2 * self._least)
        self._loud = max(_LOUD, gammainccinv(channels, _LOUD_BY_CHANCE) / gammainccinv(channels, 0.5))
        self.restart()

    def restart(self) -> None:
        self._past: NDArray[Any] | None = None
        self._rest, self._alert, self._peak = 0, 0, 0.0

    def find(self, data: NDArray[Any]) -> Indices:
        """The rows of this block that are impulses. A search raises InputError for what is not finite."""
        found, past = _NONE, self._past
        if not len(data):
            return found
        is_due = self._is_due(data)
        rows = data
        if past is not None and (is_due or len(data) < self._context):
            rows = np.concatenate([past, data])
        if is_due and len(rows) >= self._least:
            found = self._search(rows) - (len(rows) - len(data))
            found = found[found >= 0]
            self._rest = _SKIPPED_BLOCKS
            self._alert = _ALERT_BLOCKS if len(found) else max(self._alert - 1, 0)
        elif is_due and not np.isfinite(data).all():
            return found
        self._past = rows[-self._context :].copy()
        return found

    def _is_due(self, data: NDArray[Any]) -> bool:
        self._rest -= 1
        return bool(self._alert) or self._rest < 0 or not largest_part(data) <= self._peak

    def _search(self, rows: NDArray[Any]) -> Indices:
        total = hermitian(sample_sum(rows))
        if not total.trace().real > 0:
            return _NONE
        energy = _energy(rows @ _whitener(total / len(rows))[0].astype(rows.dtype))
        if not len(nonzero := energy[energy > 0]):
            return _NONE
        loud = np.flatnonzero(energy > self._loud * np.median(nonzero))
        R = hermitian(sample_sum(np.delete(rows, loud, axis=0))) if len(loud) else total
        R = R / (len(rows) - len(loud))
        self._peak = _CREST * float(np.sqrt(R.diagonal().real.max() / 2))
        if not len(loud):
            return _NONE
        whitener, dimensions = _whitener(R)
        # Whiten again without the outliers, which had biased the covariance.
        whitened = rows[loud] @ whitener
        usual = np.einsum("ik,ij,jk->", whitener, R, whitener.conj()).real
        is_loud = _energy(whitened) > self._loud * usual
        loud = loud[is_loud]
        return np.asarray(loud[~(_aligned(whitened[is_loud], dimensions) | _lasting(loud))])


def _energy(rows: NDArray[Any]) -> Floats:
    parts = np.ascontiguousarray(rows).view(rows.real.dtype)
    return np.asarray(np.einsum("ij,ij->i", parts, parts))


def _whitener(R: Complexes) -> tuple[Complexes, float]:
    """To multiply rows by, and the number of dimensions that white noise then fills."""
    values, vectors = np.linalg.eigh(R)
    weights = 1 / (values.clip(0) + _LOADING * values[-1])
    shares = weights[R.diagonal().real.size - np.count_nonzero(R.diagonal()) :]  # no noise in a dead channel
    shares = shares / shares.sum()
    return vectors.conj() * np.sqrt(weights), float(1 / (shares @ shares))


def _aligned(rows: Complexes, dimensions: float) -> NDArray[np.bool_]:
    """Which rows are more nearly parallel to their neighbours than random ones would be.

    Between random vectors in d dimensions, -(d - 1) log(sin^2) is exponential with a mean of 1.
    """
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    evidence, pairs = np.zeros(len(rows)), np.zeros(len(rows))
    for step in range(1, min(_NEIGHBOURS + 1, len(rows))):
        cosine = np.abs(np.einsum("ij,ij->i", units[step:], units[:-step].conj()))
        statistic = -max(dimensions - 1, 1) * np.log(np.maximum(1 - cosine**2, 1e-12))
        for side in (slice(step, None), slice(-step)):
            evidence[side] += statistic
            pairs[side] += 1
    limits = gammainccinv(np.arange(2 * _NEIGHBOURS + 1).clip(1), _ALIGNED_BY_CHANCE)
    return np.asarray(evidence > limits[pairs.astype(int)])


def _lasting(loud: Indices) -> NDArray[np.bool_]:
    half = _CONTEXT // 2
    starts = np.flatnonzero(loud[half:] - loud[:-half] < _CONTEXT)
    edges = np.zeros(len(loud) + 1, int)
    edges[starts] += 1
    edges[starts + half + 1] -= 1
    return np.asarray(edges.cumsum()[:-1] > 0)


def blanked(data: NDArray[Any], impulses: Indices) -> tuple[NDArray[Any], int]:
    """With zeros for the impulses, as a filter needs, and how many those are.

    A zero is itself an impulse as large as the signals, so it replaces only what is well above them.
    """
    energy = _energy(data)
    usual = np.median(energy) if len(data) > 2 * len(impulses) else 0.0
    impulses = impulses[energy[impulses] > _LOUD * usual]
    data = data.copy()
    data[impulses] = 0
    return data, len(impulses)


def impulse_notes(count: int) -> tuple[str, ...]:
    note = f"{count} snapshot(s) held impulses and were left out; --no-remove-impulses keeps them"
    return (note,) if count else ()
