"""Where subspace fits start: the peaks of recursive MUSIC, under each of a few couplings."""

from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.manifold import Manifold, Scan, flat
from doastream.estimation.auto.subspace.target import Target
from doastream.model.coupling import PARAMETERS, Coupling
from doastream.model.types import Complexes, Floats

# An alias outside the sector scores the same but for the scan's coarseness, so the inside is favoured.
_INSIDE_BONUS = 0.1
_LEAST_POINTS, _FIRST_PATHS = 72, 16
# On more elements, coupling moves MUSIC's peaks by far less than a beam.
_MOST_ELEMENTS = 12


class Start(NamedTuple):
    places: Floats
    coupling: Floats
    miss: float
    """The share of the signal subspace that lies outside these steering vectors."""


class Starts:
    def __init__(self, manifold: Manifold, coupling: Coupling) -> None:
        self._manifold, self._coupling = manifold, coupling
        self._horizon = manifold.horizon
        if len(self._horizon.inside) < _LEAST_POINTS:
            turns = (np.arange(_LEAST_POINTS) + 0.5) / _LEAST_POINTS - 0.5
            self._horizon = Scan(manifold, flat(turns * manifold.span))
        turn = np.exp(2j * np.pi * (np.arange(8) + 0.5) / 8)
        tried = [[0, 0], *([size * c, 0] for size in (0.17, 0.33) for c in turn)]
        self._tried = np.array(tried if len(self._horizon.steering) <= _MOST_ELEMENTS else tried[:1], complex)
        self._mixings = np.array([coupling.matrix(c) for c in self._tried.view(float)])

    def plain(self, target: Target, raised: bool) -> Start:
        return self._best(target, raised, np.zeros((1, PARAMETERS)), self._mixings[:1])[0]

    def coupled(self, target: Target, raised: bool, known: Floats | None = None) -> list[Start]:
        """Likeliest first, under the `known` coupling or else under each that is tried."""
        if known is None:
            return self._best(target, raised, self._tried.view(float), self._mixings)
        return self._best(target, raised, known[None], self._coupling.matrix(known)[None])

    def echo(self, target: Target) -> Start:
        """For a subspace of rank one: the two places on the horizon that together hold most of it."""
        A = self._horizon.steering / np.linalg.norm(self._horizon.steering, axis=0)
        along = (target.signal @ A)[0]
        first = np.argsort(-np.abs(along))[:_FIRST_PATHS]
        overlap = A[:, first].conj().T @ A
        gain = np.abs(along - along[first, None] * overlap) ** 2 / np.maximum(1 - np.abs(overlap) ** 2, 0.05)
        caught = gain + np.abs(along[first, None]) ** 2
        i, j = np.unravel_index(caught.argmax(), caught.shape)
        return Start(self._horizon.places[:, [first[i], j]], np.zeros(0), max(1 - float(caught[i, j]), 1e-6))

    def further(self, places: Floats, fronts: Complexes) -> Floats:
        """The place in the sector that best matches these wavefronts, once `places` are projected out."""
        scan = self._horizon
        known = np.linalg.qr(self._manifold.steer(places)[0])[0]
        fresh = scan.steering - known @ (known.conj().T @ scan.steering)
        match = (np.abs(fronts.conj().T @ fresh) ** 2).sum(axis=0) / ((np.abs(fresh) ** 2).sum(axis=0) + 0.1)
        return np.asarray(scan.places[:, (match * scan.inside + scan.inside).argmax()])

    def _best(self, target: Target, raised: bool, couplings: Floats, mixings: Complexes) -> list[Start]:
        scan, r = self._manifold.sky if raised else self._horizon, target.space.rank
        B = scan.steering[None] if not couplings.any() else mixings @ scan.steering
        each, picks, caught = np.arange(len(B)), [], np.zeros(len(B))
        left = (B.real**2 + B.imag**2).sum(axis=1)
        least, along = 1e-3 * left, target.signal @ B
        basis = np.zeros((len(B), B.shape[1], 0), dtype=complex)
        for _ in range(r):
            match = (along.real**2 + along.imag**2).sum(axis=1) / np.maximum(left, least)
            k = (match * (1 + _INSIDE_BONUS * scan.inside) * (left > least)).argmax(axis=1)
            picks.append(k)
            caught += match[each, k]
            q = B[each, :, k][..., None]
            q = q - basis @ (basis.conj().swapaxes(1, 2) @ q)
            q = q / np.maximum(np.linalg.norm(q, axis=1, keepdims=True), 1e-12)
            basis, overlap = np.concatenate([basis, q], axis=2), q.conj().swapaxes(1, 2) @ B
            along, left = along - target.signal @ q * overlap, left - np.abs(overlap[:, 0]) ** 2
        chosen, misses = np.array(picks).T, np.maximum(1 - caught / r, 1e-6)
        return [Start(scan.places[:, chosen[s]], couplings[s], float(misses[s])) for s in np.argsort(misses)]
