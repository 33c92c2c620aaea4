"""The gains, phases and coupling that best explain the signal subspaces of many scenes.

Source j arrives as b_j = G (I + Z)^-1 a_j, and must lie in its scene's signal subspace, apart from sampling
and scatter. Gauss-Newton steps fit G, Z and the directions together (after Weiss and Friedlander, 1990). As
in one window's fit, the size of each kind of error is averaged over. The scatter has Student's tails, so a
scene with an echo or a wrong count weighs little.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from doastream import compiled
from doastream.estimation.auto import priors, scales
from doastream.estimation.auto.compiled import describe_family
from doastream.estimation.auto.known import Known, split
from doastream.estimation.auto.model import Family
from doastream.estimation.auto.priors import PRIORS
from doastream.model.coupling import PARAMETERS
from doastream.model.types import Bools, Complexes, Floats

CORE: Any = compiled.load("calibration")
_MOST_STEPS, _SETTLED = 30, 0.1
_HELD = 1e14
# The longest step in a phase, a log gain or a coupling.
_STRIDE = 0.3
_HEIGHT, _SCATTER = 3, 4
_OF_ARRAY = PRIORS["phase"], PRIORS["gain"], priors.ANY_COUPLING
# Where the variances start: wide, so that each kind of error shows all it can.
_WIDE = np.array([*((3 * each.size * each.shape) ** 2 for each in _OF_ARRAY), 0.01, 0.1])


class Scenes(NamedTuple):
    """One row for each source of each scene."""

    directions: Floats
    """(J, 2), in the first family's coordinates."""
    scales: Floats
    """(J, M): what the channels were multiplied by, to even their noise out."""
    projectors: Complexes
    """(J, M, M), onto the noise subspace."""
    dimensions: Floats
    """Of that subspace."""
    sampling: Floats
    """The variance that sampling gives a unit steering vector in each of those dimensions."""
    wavenumbers: Floats
    """Over the first family's."""
    couplings: Complexes
    """(J, 4, M, M): the derivatives of Z at the scene's wavelength."""
    heard_at: Floats
    """The number of the window."""

    def take(self, rows: Bools) -> "Scenes":
        return Scenes._make(column[rows] for column in self)

    def shares(self) -> Floats:
        """How much each row counts. Scenes that are alike have the same echoes, and so count as one."""
        M, signals = self.scales.shape[1], np.eye(self.scales.shape[1]) - self.projectors
        flat, sources = signals.reshape(len(signals), -1).view(float), M - self.dimensions
        overlaps = flat @ flat.T / np.maximum.outer(sources, sources)
        return np.asarray(1 / (overlaps**priors.ALIKE @ (1 / sources)))

    def joined(self, other: "Scenes") -> "Scenes":
        return Scenes._make(map(np.concatenate, zip(self, other, strict=True)))


class Calibration:
    """The fit to these scenes, from these parameters and from an `earlier` fit's variances."""

    def __init__(
        self, family: Family, scenes: Scenes, x: Floats, earlier: "Calibration | None" = None
    ) -> None:
        self.family, self.scenes, self.x = (
            family,
            scenes._replace(directions=scenes.directions.copy()),
            x.copy(),
        )
        M, J, P = family.size, len(scenes.sampling), len(x)
        self._terms = [slice(0, M), slice(M, 2 * M), slice(2 * M, P)][: 2 + (P > 2 * M)]
        self._typical: Floats = (earlier._typical if earlier else _WIDE).copy()
        """The variances of the phases, gains, coupling, heights and scatter."""
        self._means, self._shares = self._typical.copy(), scenes.shares()
        self._priors = [*_OF_ARRAY, priors.ANY_HEIGHT, family.priors[priors.SCATTER]]
        self._gram, self._informations, self._pulls = (
            np.empty((J, P + 3, P + 3)),
            np.empty((J, P, P)),
            np.empty((J, P)),
        )
        self.cost = math.inf
        if CORE is None or family.manifold.phases is None:
            self._run()
        else:
            self._run_compiled()
        self._confine()

    def _run(self) -> None:
        self._weights, self._leverage = np.ones(len(self._shares)), np.zeros(len(self._shares))
        for _ in range(_MOST_STEPS):
            last, (gain, step, moves) = self.cost, self._step()
            if max(gain, abs(last - self.cost) / 2) < _SETTLED:
                break
            longest = max(np.abs(step).max() / _STRIDE, np.abs(moves).max() / self.family.stride, 1)
            self.x += step / longest
            self.scenes.directions[:] += moves / longest
            self._confine()
        self._pulls = self._eliminated(self._typical, held=True)[1]
        self._informations = self._eliminated(self._means, held=False)[0]

    def _run_compiled(self) -> None:
        family, manifold, scenes = self.family, self.family.manifold, self.scenes
        self.cost = CORE.calibrate(
            describe_family(family),
            *self._pulls.shape,
            (_MOST_STEPS, priors.TAILS, _SETTLED, _HELD, _STRIDE, family.stride),
            (manifold.end, *manifold.heights),
            (np.array(self._priors), self._shares, *scenes[1:-1]),
            (
                self.x,
                scenes.directions,
                self._typical,
                self._means,
                self._gram,
                self._informations,
                self._pulls,
            ),
        )

    def _confine(self) -> None:
        directions = self.scenes.directions
        directions[:] = [self.family.manifold.confine(t, h) for t, h in directions.tolist()]

    @property
    def scatter(self) -> float:
        """The variance of a wavefront's error, over its power."""
        return float(self._means[_SCATTER])

    @property
    def phase_variance(self) -> float:
        return float(self._typical[0])

    def freedom(self, without: Bools) -> float:
        """The real numbers that the other scenes leave over, once the array and the directions are fitted."""
        own = self.scenes.sampling / self._variances(self.scatter)  # like scenes share only their scatter
        counts = (own + (1 - own) * self._shares) * ~without
        return float((2 * self.scenes.dimensions - 1) @ counts) - len(self.x) + 2

    def known(self, without: Bools) -> Known:
        """The posterior, as it would be without some of the scenes."""
        precision = self._informations[~without].sum(axis=0) + np.diag(self._precision(self._means))
        mean = self.x - np.linalg.solve(precision, self._pulls[without].sum(axis=0))
        return Known(mean, precision, self.family.size)

    def agrees_with(self, other: "Calibration") -> bool:
        """Whether both put most of the sources in the same directions."""
        gaps = self.family.manifold.offset(self.scenes.directions[:, 0], other.scenes.directions[:, 0])
        return bool(np.median(np.abs(gaps)) < self.family.manifold.beam / 10)

    def angle_errors_deg(self, covariance: Floats) -> tuple[float, float]:
        """The rms errors that this doubt about the array, and the scatter, give the scenes' directions."""
        own, cross = self._gram[:, 1, 1] + 1e-30, self._gram[:, 1, 3:]
        follows, pace = cross / own[:, None], self.family.manifold.pace(self.scenes.directions.T)
        variances = np.array(
            [((follows @ covariance) * follows).sum(axis=1), self.scatter / self.family.size / 2 / own]
        )
        array, scatter = np.sqrt((variances / pace ** (2 * self.family.manifold.line)).mean(axis=1))
        return math.degrees(array), math.degrees(scatter)

    def _precision(self, variances: Floats) -> Floats:
        return np.repeat(1 / variances[: len(self._terms)], [at.stop - at.start for at in self._terms])

    def _linearise(self) -> None:
        """Each scene's residual, and its derivatives by the array and by the direction, as real rows."""
        scenes, manifold, M = self.scenes, self.family.manifold, self.family.size
        values, directions = split(self.x, M), scenes.directions.T
        A, D, H = manifold.steer(directions)
        shift = np.exp(manifold.delays(directions) * (scenes.wavenumbers - 1))
        steered = np.stack([A, D * scenes.wavenumbers, H * scenes.wavenumbers]) * shift
        columns = steered.T
        gains = (np.exp(values["gain"] + 1j * values["phase"]) * scenes.scales)[:, :, None]
        if len(values["coupling"]):
            mixing = np.linalg.inv(np.eye(M) + np.einsum("c,jcmn->jmn", values["coupling"], scenes.couplings))
            columns = mixing @ columns
            by_coupling = -mixing @ (scenes.couplings @ columns[:, None, :, :1])[..., 0].swapaxes(1, 2)
            columns = np.concatenate([columns, by_coupling], axis=2)
        columns = gains * columns
        columns /= np.linalg.norm(columns[:, :, :1], axis=1, keepdims=True)
        b, by_gain = columns[:, :, :1], columns[:, :, :1] * np.eye(M)
        slopes = np.concatenate([columns[:, :, 1:3], 1j * by_gain, by_gain, columns[:, :, 3:]], axis=2)
        slopes -= b * (b.conj().swapaxes(1, 2) @ slopes).real
        rows = scenes.projectors @ np.concatenate([b, slopes], axis=2)
        real = np.concatenate([rows.real, rows.imag], axis=1)
        self._gram = real.swapaxes(1, 2) @ real

    def _variances(self, scatter: float) -> Floats:
        return np.asarray(self.scenes.sampling + scatter / self.family.size)

    def _eliminated(self, variances: Floats, held: bool) -> tuple[Floats, ...]:
        """Each scene's information and gradient for the array, once its direction has adapted.

        Then the direction's own step, its covariance and how it follows the array. If `held`, a source
        that would sink below the horizon stays on it.
        """
        manifold, h = self.family.manifold, self.scenes.directions[:, 1]
        gram = self._gram * (2 * self._weights / self._variances(variances[_SCATTER]))[:, None, None]
        pull, own, cross = -gram[:, 1:3, 0], gram[:, 1:3, 1:3] + 0.1 * np.eye(2), gram[:, 1:3, 3:]
        if manifold.level:
            own[:, 1, 1] += 1 / variances[_HEIGHT]
            pull[:, 1] -= h / variances[_HEIGHT]
            own[:, 1, 1] += _HELD * (held & (h <= 0) & (pull[:, 1] < 0))
        covariance = np.linalg.inv(own).astype(float)
        moves, follows = (covariance @ pull[..., None])[..., 0], covariance @ cross
        informations = gram[:, 3:, 3:] - cross.swapaxes(1, 2) @ follows
        pulls = -gram[:, 3:, 0] - (moves[:, None] @ cross)[:, 0]
        informations, pulls = informations * self._shares[:, None, None], pulls * self._shares[:, None]
        return informations, pulls, moves, covariance, follows, pull

    def _step(self) -> tuple[float, Floats, Floats]:
        """Updates the variances and the cost. Returns the gain that a step promises, and that step."""
        scenes, typical, level = self.scenes, self._typical, self.family.manifold.level
        self._linearise()
        misfit, m, nu, shares = self._gram[:, 0, 0], scenes.dimensions, priors.TAILS, self._shares
        for _ in range(2):
            ratios = shares * self._weights * misfit / scenes.sampling, 1 / self.family.size / scenes.sampling
            scatter = scales.scatter_variance(
                self._priors[_SCATTER],
                scales.Residuals(*ratios, shares * m, self._leverage, 0, 0),
                1,
                typical[_SCATTER],
            )
            typical[_SCATTER], self._means[_SCATTER] = scatter[:2]
            variances = self._variances(scatter.typical)
            self._weights = (nu + m) / (nu + misfit / variances / (1 - self._leverage))
        informations, pulls, moves, own, follows, pull = self._eliminated(typical, held=True)
        precision = self._precision(typical)
        gradient = pulls.sum(axis=0) - precision * self.x
        C = np.linalg.inv(informations.sum(axis=0) + np.diag(precision))
        step = C @ gradient
        gain, moves = (gradient @ step + shares @ (pull * moves).sum(axis=1)) / 2, moves - follows @ step
        self._leverage = np.minimum((1 + (informations * C).sum(axis=(1, 2)) / shares) / (2 * m), 0.99)
        costs = (
            (nu + m) * np.log1p(misfit / variances / nu) + m * np.log(variances) - np.log(own[:, 0, 0]) / 2
        )
        self.cost = float(shares @ costs + (precision @ self.x**2 - np.linalg.slogdet(C * precision)[1]) / 2)
        terms = {row: ((self.x + step)[at], C[at, at]) for row, at in enumerate(self._terms)}
        if level:
            _, _, _, own, follows, _ = self._eliminated(typical, held=False)
            h = np.maximum(scenes.directions[:, 1] + moves[:, 1], 0)
            terms[_HEIGHT] = h, np.diag(own[:, 1, 1]) + follows[:, 1] @ C @ follows[:, 1].T
        for row, (mean, covariance) in terms.items():
            found = scales.term_variance(self._priors[row], typical[row], mean, covariance)
            typical[row], self._means[row] = math.sqrt(typical[row] * found.typical), found.mean
        return float(gain), step, moves


def parameter_count(family: Family) -> int:
    return 2 * family.size + PARAMETERS * (not family.manifold.tabulated)


def unscrambled(family: Family, scenes: Scenes, tries: int) -> list[Calibration]:
    """Fits that assume nothing of the phases, best first.

    Each guess at the first source's direction, and at the coupling, fixes the phases. The best few guesses
    are those under which every other source also finds a direction on the horizon.
    """
    M, horizon, first = family.size, family.manifold.horizon, int(scenes.dimensions.argmax())
    steering, step = horizon.steering, max(horizon.steering.shape[1] // 72, 1)
    # A projector's first eigenvectors are the scene's wavefronts.
    vectors, counts = (
        np.linalg.eigh(scenes.projectors[[first, *range(len(scenes.scales))][:17]])[1],
        M - scenes.dimensions[:16],
    )
    wavefront, most = vectors[0, :, 0] / scenes.scales[first], int(counts.max())
    signals = (
        vectors[1:, :, :most].conj().T * (np.arange(most)[:, None, None] < counts) * scenes.scales[:16].T
    )
    turns = 0 if family.manifold.tabulated or M > 12 else 8
    guesses = []
    for c in [0, *(0.3 * np.exp(2j * np.pi * np.arange(turns) / 8))]:
        coupling = np.array([c.real, c.imag, 0, 0])[: parameter_count(family) - 2 * M]
        B = family.coupling.matrix(coupling) @ steering if c else steering
        phases = np.angle(wavefront[:, None] / B[:, ::step]).T
        turned = (signals.swapaxes(1, 2)[:, :, None] * np.exp(1j * phases)).astype(np.complex64)
        heard = np.abs(
            (B / np.linalg.norm(B, axis=0)).T.astype(np.complex64)
            @ turned.reshape(most, -1, M).swapaxes(1, 2)
        )
        scores = np.square(heard).sum(axis=0).max(axis=0).reshape(len(counts), -1).sum(axis=0)
        peaks = np.flatnonzero((scores > np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
        guesses += [(-scores[k], k, phases[k], coupling, B) for k in peaks.tolist()]
    fits, used = list[Calibration](), list[int]()
    for _, k, phase, coupling, B in sorted(guesses, key=lambda guess: guess[0]):
        if len(fits) < tries and all(abs(k - other) > 2 for other in used):
            received = scenes.scales[:, :, None] * np.exp(1j * phase)[:, None] * B
            outside = np.linalg.norm(scenes.projectors @ received, axis=1) / np.linalg.norm(received, axis=1)
            start = scenes._replace(directions=np.array(horizon.directions)[outside.argmin(axis=1)])
            phase = np.angle(np.exp(1j * phase) / np.exp(1j * phase).sum())
            fits.append(Calibration(family, start, np.concatenate([phase, np.zeros(M), coupling])))
            used.append(k)
    return sorted(fits, key=lambda fit: fit.cost)
