"""Where a fit starts when only the sample is known."""

import math

import numpy as np

from doastream.estimation.auto.fitted import Start
from doastream.estimation.auto.manifold import Scan
from doastream.estimation.auto.model import SPREAD_BOUNDS, Family, Model
from doastream.estimation.auto.priors import ROWS, SAMPLING
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.scans import best_match, power
from doastream.model.types import Complexes, Floats

Values = dict[str, Floats]
"""Parameters by term."""


class Subspace:
    """The sample's eigenvectors over a first guess at the noise: white, `equalised`, or as measured."""

    def __init__(self, family: Family, sample: Sample, equalised: bool) -> None:
        self._family, self._sample, self._equalised = family, sample, equalised
        basis = sample.basis(equalised)
        self._gains = basis.gains / math.exp(np.log(basis.gains).mean())
        values = basis.values * (basis.gains[0] / self._gains[0] if sample.whitener is None else 1) ** 2
        self._response: Complexes = (
            sample.known.response(family) if sample.known else np.diag(self._gains + 0j)
        )
        self._rows, self._values, self._rank = basis.rows @ self._response, values, basis.rank

    @property
    def counts(self) -> list[int]:
        """The eigenvalues before the widest gap; and those before the rest are equal, by the MDL criterion.

        The last gaps are wide by chance, so they count for less. MDL needs two eigenvalues left over.
        """
        logs, M, N = np.log(self._values[: self._rank]), self._rank, self._sample.snapshots
        counts = [int((-np.diff(logs) * np.arange(M, 1, -1)).argmax()) + 1 if M > 1 else 1]
        if not self._sample.scarce:
            left, q = np.arange(M, 0, -1), np.arange(M)
            unequal = left * np.log(np.cumsum(self._values[::-1])[::-1] / left) - np.cumsum(logs[::-1])[::-1]
            mdl = int((N * unequal + q * (2 * M - q) * math.log(N) / 2).argmin())
            counts += [mdl] * (counts[0] < mdl <= min(M - 2, counts[0] + 3))
        return counts

    def music(self, count: int, scan: Scan | None = None) -> Floats:
        """Recursive MUSIC: each source is sought with the earlier ones projected out."""
        manifold, rows, M = self._family.manifold, self._rows, len(self._rows)
        scan = scan or (manifold.horizon if manifold.line or manifold.level else manifold.sky)
        signal = np.eye(M, min(max(count, 1), self._family.most_sources, M - 1), dtype=complex)
        directions = [best_match(scan, rows, signal)[1]]
        while signal.shape[1] > 1:
            found = rows @ manifold.steer(directions[-1][:, None])[0]
            away = np.eye(M) - found @ found.conj().T / (power(found) + 1e-300)
            rows, signal = away @ rows, np.linalg.svd(away @ signal, full_matrices=False)[0][:, :-1]
            directions.append(best_match(scan, rows, signal)[1])
        return np.array(directions).T

    def at(self, directions: Floats, like: Model | None = None, values: Values | None = None) -> Start:
        """With sources in these directions, and any other terms as in `like`."""
        K = directions.shape[1]
        M = len(self._rows)
        gains = self._gains
        reference = self._family.noise.reference
        seen = self._rank > K or self._rank == M
        noise = self._values[min(K, M - 1) :].mean() if seen else 0.01 * self._values.mean()
        guessed = {"noise": np.log([noise]), "receivers": np.log(gains), "reference": np.array([0.999])}
        if known := self._sample.known:
            guessed |= known.values | {"gain": known.values["gain"] - np.log(gains)}
        model = (
            (like or self._family.model(0)).but(K, drop="receivers").but(add="receivers" * self._equalised)
        )
        W = noise * (np.diag(gains**2 + 0j) if reference is None else reference)
        start = placed(model, self._sample, (values or {}) | guessed, directions, self._response, W)
        # In a few snapshots, wide errors of phase could draw a second source, so they start small.
        return start._replace(
            variances=(np.arange(SAMPLING + 1) == ROWS["phase"]) * 1e-4 * self._sample.scarce
        )


def placed(
    model: Model, sample: Sample, values: Values, directions: Floats, response: Complexes, W: Complexes
) -> Start:
    """A start with sources in these directions, strongest first, and their covariance by least squares."""
    model, K = model.but(add="height") if directions[1].any() else model, model.sources
    if not K:
        return Start(model, model.pack(values))
    basis = sample.basis("receivers" in model.terms)
    B = response @ model.family.manifold.steer(directions)[0]
    beams = basis.rows.conj().T @ (basis.rows @ B)
    gram, heard = beams.conj().T @ B, beams.conj().T @ (sample.R - W) @ beams
    floor = math.exp(values["noise"][0]) / len(B) / math.sqrt(sample.snapshots)
    if "correlation" in model.terms:
        inverse = np.linalg.inv(gram + 1e-4 * np.diag(gram.diagonal()))
        levels, vectors = np.linalg.eigh(inverse @ heard @ inverse)
        P = (vectors * np.maximum(levels, floor + 1e-9 * abs(levels[-1]))) @ vectors.conj().T
        order = np.argsort(-P.diagonal().real)
        root = np.linalg.cholesky(P[order][:, order])
        values = values | {"correlation": (root / root.diagonal())[np.tril_indices(K, -1)].view(float)}
        powers = root.diagonal().real ** 2
    else:
        # Least squares sees a weak source poorly beside a strong one. Capon's estimate is a lower bound.
        squares, capon = np.abs(gram) ** 2, 1 / (1 / basis.values @ np.abs(basis.rows @ B) ** 2)
        powers = np.linalg.solve(squares + 1e-4 * np.diag(squares.diagonal()), heard.diagonal().real)
        order = np.argsort(-(powers := np.maximum(powers, np.maximum(floor, capon / 4))))
        powers = powers[order]
    spread = np.append(values.get("spread", []), np.full(K, SPREAD_BOUNDS[0]))[order]
    t, h = directions[:, order]
    sources = {"azimuth": t, "height": h, "elevation": h, "power": np.log(powers), "spread": spread}
    return Start(model, model.pack(values | sources))
