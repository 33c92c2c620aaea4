"""The shapes that noise may have on one array."""

from collections.abc import Container
from functools import cached_property, reduce
from itertools import product
from operator import or_

import numpy as np
from scipy.special import j0

from doastream.estimation.setup import Setup
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Bools, Complexes, Floats, Indices

RINGS = ("ring1", "ring2", "ring3")
# A fit's time grows as the cube of its parameters.
_MOST_ENTRIES = 400
DECAY_BOUNDS = (0.25, 0.9)
"""A correlation that falls faster from element to element is a band, and one that falls slower a source."""


class NoiseShapes:
    def __init__(self, setup: Setup, live: Indices) -> None:
        among = np.ix_(live, live)
        positions, declared = setup.array.frame_m[live] / setup.wavelength_m, setup.support[among]
        apart = positions[:, None] - positions
        distances, white = np.linalg.norm(apart, axis=2), np.eye(len(live))
        self.masks = {"declared": declared, **dict(zip(RINGS, _rings(declared, distances), strict=False))}
        """The entries that each term of the noise support adds."""
        self.entries = {name: HermitianBasis(mask) for name, mask in self.masks.items()}
        fields = j0(2 * np.pi * np.linalg.norm(apart[..., :2], axis=2)), np.sinc(2 * distances)
        self.isotropic = np.array([f - white for f in fields if np.abs(f[~declared]).max() > 1e-4], complex)
        """The correlations of waves from all round, in the plane and in space, unless they look white."""
        self.lags = _lags(distances, live, setup.array.size)
        self.reference = None if setup.reference is None else setup.reference.covariance[among]
        self.whitener: Complexes | None = None
        if (C := self.reference) is not None:
            self.whitener = np.linalg.inv(np.linalg.cholesky(C + 1e-4 * np.diag(C.diagonal() + 1e-3))).astype(
                complex
            )
        self._live = live

    def fields(self, gains: Floats) -> Complexes:
        """The backgrounds of known shape, less the identity: the reference, or else the isotropic ones."""
        if self.reference is None:
            return self.isotropic
        return np.asarray(self.reference / np.outer(gains, gains) - np.eye(len(gains)))[None]

    def falling(self, lags: int, factor: float, phase: float) -> Complexes:
        """A correlation that falls by factor exp(j phase) with each step, and its derivatives by those."""
        steps, signed = self.lags[lags]
        shape = factor**steps * np.exp(1j * phase * signed)
        return np.array([shape - np.eye(len(shape)), steps / factor * shape, 1j * signed * shape])

    def likeliest_falling(self, residual: Complexes) -> tuple[int, list[float]]:
        """The lags, and the factor and phase, of the falling correlation that best matches a residual."""
        tried, shapes = self._fallings
        lags, *decay = tried[int((shapes @ residual.ravel()).real.argmax())]
        return int(lags), decay

    @cached_property
    def _fallings(self) -> tuple[list[tuple[int, float, float]], Complexes]:
        tried = list(product(range(len(self.lags)), (0.4, 0.7), (np.arange(12) * (np.pi / 6)).tolist()))
        shapes = np.array([self.falling(*each)[0].conj().ravel() for each in tried])
        return tried, shapes / np.linalg.norm(shapes, axis=1, keepdims=True)

    def support(self, terms: Container[str]) -> Bools:
        return reduce(or_, (mask for name, mask in self.masks.items() if name == "declared" or name in terms))

    def name(self, terms: Container[str]) -> str:
        """A support, then any backgrounds."""
        backgrounds = (name for name in ("isotropic", "falling", "reference") if name in terms)
        return "+".join([support_name(self.support(terms), self._live), *backgrounds])


def _rings(declared: Bools, distances: Floats) -> list[Bools]:
    """The nearest pairs outside the support, ring by ring, while a third of the covariance is left."""
    rings, covered = list[Bools](), declared
    while True:
        ring = ~covered & (distances <= 1.2 * distances[~covered].min())
        covered = covered | ring
        if 3 * np.count_nonzero(covered) >= min(2 * covered.size, 3 * _MOST_ENTRIES):
            return rings
        rings.append(ring)


def _lags(distances: Floats, channels: Indices, elements: int) -> list[Floats]:
    """Steps between elements, plain and signed: along the channels, round a ring of them, and by distance."""
    lag = np.subtract.outer(channels, channels).astype(float)
    steps, found = distances / distances[lag != 0].min(), [np.array([np.abs(lag), lag])]
    if steps[0, -1] < 1.2 * np.diagonal(steps, 1).max() and elements > 3:
        short = (lag + elements / 2) % elements - elements / 2
        found.append(np.array([np.abs(short), np.where(np.abs(short) == elements / 2, 0, short)]))
    if not np.allclose(steps, np.abs(lag), rtol=0.02):
        found.append(np.array([steps, 0 * steps]))
    return found


def support_name(mask: Bools, channels: Indices) -> str:
    """As the setting would be written, or "neighbours" for a support that has no short form."""
    lag = np.abs(channels[:, None] - channels)
    if (mask == (lag <= (band := lag[mask].max()))).all():
        return f"band:{band}" if band else "diagonal"
    block = mask.argmax(axis=0)
    if (mask == (block[:, None] == block)).all() and (np.diff(block) >= 0).all():
        return "blocks:" + ",".join(map(str, np.unique(block, return_counts=True)[1]))
    return "neighbours"
