"""Where a fit starts when only the sample is known."""

import math
from collections.abc import Sequence

import numpy as np

from doastream.estimation.auto.covariance import Covariance
from doastream.estimation.auto.fitted import Start
from doastream.estimation.auto.manifold import Direction, Scan
from doastream.estimation.auto.model import SPREAD_BOUNDS, Family, Model, Values
from doastream.estimation.auto.priors import ROWS, SAMPLING
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.scans import best_match
from doastream.estimation.criteria import source_count


class Subspace:
    """The sample's eigenvectors over a first guess at the noise: white, `equalised`, or as measured."""

    def __init__(self, family: Family, sample: Sample, equalised: bool) -> None:
        self._family, self._sample, self._equalised = family, sample, equalised
        self._basis = basis = sample.basis(equalised)
        logs = [math.log(gain) for gain in basis.gains.tolist()]
        mean = sum(logs) / len(logs)
        self._log_gains = [log - mean for log in logs]
        scale = math.exp(2 * mean) if sample.whitener is None else 1
        self._values: list[float] = [value * scale for value in basis.values.tolist()]

    @property
    def counts(self) -> list[int]:
        """The eigenvalues before the widest gap; and those before the rest are equal, by the MDL criterion.

        The last gaps are wide by chance, so they count for less. MDL needs two eigenvalues left over.
        """
        M = self._basis.rank
        logs = [math.log(value) for value in self._values[:M]]
        gap = max(range(1, M), key=lambda q: (logs[q - 1] - logs[q]) * (M - q + 1), default=1)
        if self._sample.scarce:
            return [gap]
        mdl = source_count("mdl", self._basis.values[::-1], self._sample.snapshots)
        return [gap, mdl] if gap < mdl <= min(M - 2, gap + 3) else [gap]

    def music(self, count: int, scan: Scan | None = None) -> list[Direction]:
        """Recursive MUSIC: each source is sought with the earlier ones projected out."""
        family, known, manifold = self._family, self._sample.known, self._family.manifold
        scan = scan or (manifold.horizon if manifold.line or manifold.level else manifold.sky)
        rows = self._basis.rows
        rows = rows.dot(known.response(family)) if known else rows * np.exp(self._log_gains)
        count = min(max(count, 1), family.most_sources, family.size - 1)
        signal, found = np.eye(family.size, count, dtype=complex), list[int]()
        for _ in range(count):
            found.append(best_match(scan, rows, signal, scan.steering.T[found] if found else None)[1])
        return [scan.directions[k] for k in found]

    def at(
        self, directions: list[Direction], like: Model | None = None, values: Values | None = None
    ) -> Start:
        """With sources in these directions, and any other terms as in `like`."""
        K, M, rank = len(directions), self._family.size, self._basis.rank
        rest = self._values[min(K, M - 1) :]
        noise = sum(rest) / len(rest) if rank > K or rank == M else 0.01 * sum(self._values) / M
        guessed = {"noise": [math.log(noise)], "receivers": self._log_gains, "reference": [0.999]}
        if known := self._sample.known:
            gains = [whole - own for whole, own in zip(known.values["gain"], self._log_gains, strict=True)]
            guessed |= known.values | {"gain": gains}
        model = (
            (like or self._family.model(0)).but(K, drop="receivers").but(add="receivers" * self._equalised)
        )
        # In a few snapshots, wide errors of phase could draw a second source, so they start small.
        variances = [0.0] * (SAMPLING + 1)
        variances[ROWS["phase"]] = 1e-4 * self._sample.scarce
        return placed(model, (values or {}) | guessed, directions, variances)


def placed(model: Model, values: Values, directions: list[Direction], variances: Sequence[float]) -> Start:
    """A start with sources in these directions."""
    K, t, h = model.sources, [t for t, _ in directions], [h for _, h in directions]
    model = model.but(add="height") if any(h) else model
    spread = (values.get("spread", []) + [SPREAD_BOUNDS[0]] * K)[:K]
    sources = {"azimuth": t, "height": h, "elevation": h, "spread": spread, "power": [], "correlation": []}
    return Start(model, model.pack(values | sources), variances, None, K > 0)


def with_powers(start: Start, sample: Sample) -> Start:
    """With the sources' covariance by least squares, and the strongest source first."""
    model, x = start.model, np.clip(start.x, *start.model.bounds)
    basis, values, K = sample.basis("receivers" in model.terms), model.unpack(x.tolist()), model.sources
    covariance = Covariance(model, basis, x)
    B = basis.rows @ covariance.response @ model.family.manifold.steer(model.directions(x))[0]
    noise = basis.rows @ (covariance.W + np.diag(sample.loading)) @ basis.rows.conj().T
    gram, heard = B.conj().T @ B, B.conj().T @ (np.diag(basis.values) - noise) @ B
    floor = math.exp(values["noise"][0]) / len(B) / math.sqrt(sample.snapshots)
    if "correlation" in model.terms:
        inverse = np.linalg.inv(gram + 1e-4 * np.diag(gram.diagonal()))
        levels, vectors = np.linalg.eigh(inverse @ heard @ inverse)
        P = (vectors * np.maximum(levels, floor + 1e-9 * abs(levels[-1]))) @ vectors.conj().T
    else:
        # Least squares sees a weak source poorly beside a strong one. Capon's estimate is a lower bound.
        squares, capon = np.abs(gram) ** 2, 1 / (1 / basis.values @ np.abs(B) ** 2)
        powers = np.linalg.solve(squares + 1e-4 * np.diag(squares.diagonal()), heard.diagonal().real)
        P = np.diag(np.maximum(powers, np.maximum(floor, capon / 4)) + 0j)
    order = np.argsort(-P.diagonal().real, kind="stable")
    root = np.linalg.cholesky(P[order][:, order])
    for name in values.keys() & {"azimuth", "height", "elevation", "spread"}:
        values[name] = [values[name][k] for k in order]
    values["power"] = (2 * np.log(root.diagonal().real)).tolist()
    values["correlation"] = (root / root.diagonal())[np.tril_indices(K, -1)].view(float).tolist()
    return Start(model, model.pack(values), start.variances)
