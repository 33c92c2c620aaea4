"""Whether the channels still have the phases that they had, judged from sources in unknown directions.

A randomisation test. The score is the log likelihood that each signal subspace holds an expected wavefront.
It is worked out as the samples are, and with many sets of random phases, such as a receiver takes when it
restarts. If the phases have changed the first is just one more such set, so it seldom beats nearly all.
"""

import math
from typing import NamedTuple

import numpy as np

from doastream.model.array import Array
from doastream.model.coupling import Coupling
from doastream.model.response import Response
from doastream.model.steering import steering_of
from doastream.model.types import Complexes, Floats

LEAST_ELEMENTS = 4
"""With fewer, almost any phases are those of some direction."""
_DRAWS, _FALSE_PASS = 300, 0.01
# The share of a wavefront's power that a sound array's own errors leave unexplained: about 5 degrees rms.
_ERROR = 0.01
_POINTS_PER_BEAM, _MOST_POINTS = 8, 360
_ELEVATIONS_DEG = np.array([0, 20, 35, 50, 65, 90])
# Sources are mostly near the horizon.
_SHARES = np.array([0.8, 0.08, 0.05, 0.03, 0.02, 0.02])
# Between neighbours: two evenly spaced rings in the complex plane, up to the -8 dB of close dipoles.
_COUPLINGS = [0.2 * ring * np.exp(2j * np.pi * k / (6 * ring)) for ring in (1, 2) for k in range(6 * ring)]


class Expected(NamedTuple):
    wavefronts: Complexes
    """(M, G)."""
    priors: Floats


def signal_subspace(R: Complexes, snapshots: float) -> Complexes | None:
    """(M, K), strongest first, up to the widest gap in the eigenvalues. None if noise could make that gap."""
    values, vectors = np.linalg.eigh(R)
    M, values = len(R), np.maximum(values[::-1], 1e-9 * values[-1] + 1e-300)
    gaps = (values[:-1] / values[1:])[: max(M // 2, 1)]
    # White noise's eigenvalues lie within (1 +- spread)^2 of their mean (Marchenko and Pastur).
    spread = math.sqrt(M / snapshots)
    if spread >= 1 or gaps.max() < ((1 + spread) / (1 - spread)) ** 2:
        return None
    return np.asarray(vectors[:, ::-1][:, : gaps.argmax() + 1])


def expected_wavefronts(
    array: Array,
    wavelength_m: float,
    response: Response | None,
    learnt: Complexes | None,
    calibrated_at_deg: float | None,
) -> list[Expected]:
    """For each way that the array may be: with the `learnt` mixing, or else with any usual coupling.

    A calibration made on a source at one angle has undone the coupling there, and only there.
    """
    count = math.ceil(2 * math.pi * _POINTS_PER_BEAM * array.aperture_m / wavelength_m)
    count = min(max(count, 72), _MOST_POINTS)
    azimuths, elevations = np.meshgrid(2 * np.pi * np.arange(count) / count, np.radians(_ELEVATIONS_DEG))
    A = steering_of(array, wavelength_m, response).at(azimuths.ravel(), elevations.ravel())
    declared = Expected(A if learnt is None else learnt @ A, np.repeat(_SHARES / count, count))
    if learnt is not None or response is not None:
        return [declared]
    coupling, even = Coupling(array.distances_m / wavelength_m), np.full(count, 1 / count)
    mixings = [coupling.matrix(np.array([c.real, c.imag, 0, 0])) for c in _COUPLINGS]
    if calibrated_at_deg is not None:
        a = array.steering(np.array([calibrated_at_deg]), wavelength_m=wavelength_m)
        mixings = [a / (mixing @ a) * mixing for mixing in mixings]
    return [declared, *(Expected(mixing @ A[:, :count], even) for mixing in mixings)]


class PhaseTest:
    def __init__(self, elements: int, heard: Complexes) -> None:
        """`heard` (J, M) are earlier wavefronts: a source that has stayed put keeps its echoes too."""
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (1 + _DRAWS, elements))
        phases[0] = 0
        self._turns, self._scores = np.exp(1j * phases).astype(np.complex64), np.zeros((1, 1 + _DRAWS))
        self._heard = Expected(heard.reshape(-1, elements).T, np.ones(len(heard)) / max(len(heard), 1))

    def add(self, subspace: Complexes, expected: list[Expected]) -> None:
        """One more scene. `expected` lists the same ways for the array to be, each time."""
        scores = np.array([self._score(subspace, each) for each in expected])
        if len(self._heard.priors):
            scores = np.logaddexp(scores, self._score(subspace, self._heard))
        self._scores = self._scores + scores

    @property
    def passed(self) -> bool:
        own, *others = np.logaddexp.reduce(self._scores)
        return bool(np.mean(np.array(others) >= own) < _FALSE_PASS)

    def _score(self, subspace: Complexes, expected: Expected) -> Floats:
        (M, K), (wavefronts, priors) = subspace.shape, expected
        units = (wavefronts / np.linalg.norm(wavefronts, axis=0)).astype(np.complex64)
        rows = subspace.T.conj().astype(np.complex64)
        outside = np.asarray(1 + _ERROR - sum(np.abs((self._turns * row) @ units) ** 2 for row in rows))
        # With the size of the scatter unknown, the likelihood is a power of the part outside the subspace.
        least = outside.min(axis=1)
        return np.asarray(np.log((least[:, None] / outside) ** (M - K) @ priors) - (M - K) * np.log(least))
