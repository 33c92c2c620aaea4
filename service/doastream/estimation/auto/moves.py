"""The neighbours of a fit: the same model with one thing changed, and where each one's fit starts."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
from scipy.linalg.lapack import zgesv

from doastream.estimation.auto.fitted import Fitted, Start
from doastream.estimation.auto.manifold import Direction
from doastream.estimation.auto.model import SPREAD_BOUNDS, Model, Values
from doastream.estimation.auto.noise import RINGS
from doastream.estimation.auto.priors import SAMPLING
from doastream.estimation.auto.scans import best_direction, lobes, power
from doastream.estimation.auto.starts import Subspace, placed
from doastream.model.types import Complexes

Move = Callable[[], Start | None]
"""None where it does not apply."""


class Moves:
    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self._model, self._K = fitted, fitted.model, fitted.model.sources
        self._family, self._manifold = fitted.model.family, fitted.model.family.manifold
        self._directions = fitted.directions

    def of_wavefronts(self) -> list[Move]:
        """Those that change how the sources arrive. Each is tried only where there is a misfit to explain."""
        fitted, optional = self.fitted, self._model.optional
        terms = ["height"] + [name for name in ("gain", "coupling") if name in optional]
        terms += ["coupling"] * (fitted.array_in_doubt and "coupling" not in optional)
        moves: list[Move] = [partial(self.switched, name) for name in terms]
        moves += [self.removed, self.correlated]
        moves += [self.gains] * (fitted.array_in_doubt and "gain" not in self._model.terms)
        return moves + [self.echo, self.split_echo] * (fitted.array_in_doubt or fitted.sample.scarce)

    def of_eigenvalues(self) -> list[Move]:
        """Those that explain the smaller eigenvalues: the noise's shapes, and sources that are not points."""
        fitted, model = self.fitted, self._model
        terms = {"levels", "isotropic", "falling", *RINGS[: model.rings][-1:]} & model.optional
        moves: list[Move] = [self.split]
        moves += [] if fitted.sample.scarce else [self.merged, self.widened, self.reshaped]
        if fitted.noise_in_doubt:
            terms |= {"levels", "isotropic", *RINGS[model.rings : model.rings + 1]}
            moves += [self.falling] * ("falling" not in model.terms)
        if fitted.noise_in_doubt or "receivers" in model.terms:
            moves.append(self.equalised)
        return [*(partial(self.switched, name) for name in sorted(terms, reverse=True)), *moves]

    def needless(self) -> list[str]:
        """The terms that might as well be zero, by Wald's test at two standard deviations."""
        x, uncertainty, terms = self.fitted.x, self.fitted.uncertainty, self._model.terms
        names = sorted(self._model.optional - {"spread", "receivers"})
        return [
            name
            for name in names
            if all(x[k] ** 2 < 4 * uncertainty[k] for k in range(terms[name].start, terms[name].stop))
        ]

    def added(self, inside: bool = False, gain: float = 0.0, sky: bool = True) -> Start | None:
        """A source where the sample most exceeds the model, if that alone promises so much log-likelihood."""
        if self._family.most_sources <= self._K:
            return None
        rows = self._whitener.dot(self._response)
        excess, found = best_direction(self._manifold, rows, self._whitened, None, inside, sky)
        if gain and (excess < 1 or excess - 1 - math.log(excess) < gain * self.fitted.variances[SAMPLING]):
            return None
        return self._placed(self._model.but(self._K + 1), [*self._directions, found])

    def split(self) -> Start | None:
        """The source that seems widest, as two."""
        if not 0 < self._K < self._family.most_sources:
            return None
        k, beam = (
            max(range(self._K), key=lambda k: self._widths[k] * self.fitted.powers[k]),
            self._manifold.beam,
        )
        half = min(max(math.sqrt(self._widths[k]), beam / 40), beam / 5)
        return self._placed(self._model.but(self._K + 1, drop="spread"), self._paired(k, half))

    def echo(self, directions: list[Direction] | None = None) -> Start | None:
        """A correlated source, where the signal's eigenvectors leave the sources' steering vectors."""
        if not self._may_echo:
            return None
        basis, K, steering = self.fitted.basis, self._K, self.fitted.vectors
        if directions is not None:
            steering = self._manifold.steer(np.array(directions).T).swapaxes(1, 2)
        nulls = np.ascontiguousarray(steering[:2].reshape(2 * K, -1))
        signal = np.eye(self._family.size, K, dtype=complex) * np.sqrt(basis.values[:K] - basis.values[K])
        found = best_direction(self._manifold, basis.rows.dot(self._response), signal, nulls)[1]
        return self._with_echo([*(directions or self._directions), found])

    def split_echo(self) -> Start | None:
        """The strongest source as two correlated ones: in phase, a close pair looks like one."""
        half = min(self._manifold.beam / 3, 0.5)
        return self._with_echo(self._paired(0, half)) if self._may_echo else None

    def removed(self) -> Start | None:
        """Without the source whose direction is least certain. A close neighbour takes it over."""
        if not self._K or (self._K == 1 and self.fitted.strong and not self.fitted.sample.scarce):
            return None
        k = max(range(self._K), key=self.fitted.uncertainty.__getitem__)
        gap, near = self._nearest(k)
        return self._joined(self._model, [near, k] if gap < self._manifold.beam / 2 else [], k)

    def merged(self) -> Start | None:
        """The closest sources, and the chain of their neighbours, as one that is spread."""
        if self._K < 2:
            return None
        group = [min(range(self._K), key=lambda k: self._nearest(k)[0])]
        reach = min(1.2 * self._manifold.beam, 0.6)
        for k in group:  # which grows as it is read
            group += [n for n in range(self._K) if n not in group and self._distance(k, n) < reach]
        group.sort()
        return self._joined(self._model.but(add="spread"), group, *group[1:]) if group[1:] else None

    def correlated(self) -> Start | None:
        if not 1 < self._K < self.fitted.basis.rank:
            return None
        return self._placed(self._model.switched("correlation"), self._directions)

    def widened(self) -> Start | None:
        if not self._K:
            return None
        return self._changed(self._model.switched("spread"), spread=[math.log(each) for each in self._widths])

    def reshaped(self) -> Start | None:
        return self._changed(self._model.but(arc=1 - self._model.arc))

    def falling(self) -> Start | None:
        fitted, B, noise = self.fitted, self.fitted.steered[0].T, self._family.noise
        residual = fitted.sample.R - B.dot(fitted.P).dot(B.conj().T)
        lags, decay = noise.likeliest_falling(residual * ~self._model.noise_support)
        model = self._model.but(add="falling", drop="spread", lags=lags)
        return self._changed(model, falling=[0.3], decay=decay)

    def gains(self) -> Start | None:
        """With each channel's own gain for the signal, from how strongly it hears the sources."""
        if not self._K:
            return None
        both = np.array([self.fitted.wavefronts, self.fitted.steered[0]])
        heard, modelled = np.log(np.dot(self.fitted.powers, np.abs(both) ** 2) + 1e-30) / 2
        gains = heard - modelled
        return self._placed(
            self._model.but(add="gain"), self._directions, gain=(gains - gains.sum() / len(gains)).tolist()
        )

    def equalised(self) -> Start | None:
        """With the receivers' gains, in place of the signal's and the noise's own; or without them."""
        if not self._K:
            return None
        subspace = Subspace(self._family, self.fitted.sample, "receivers" not in self._model.terms)
        return subspace.at(self._directions, self._model.but(drop="levels").but(drop="gain"), self._values)

    def switched(self, term: str) -> Start | None:
        """A spread source may have stood in for noise, so it gives way to a new shape of the noise."""
        model = self._model.switched(term)
        return self._changed(
            model.but(drop="spread") if term in {*RINGS, "isotropic"} & model.optional else model
        )

    def aliases(self) -> Iterator[Start | None]:
        """Each of the strongest sources on each of its other lobes, which no step of a fit can reach."""
        if not self._K:
            return
        fitted, directions = self.fitted, self._directions
        support = self._model.noise_support if self._model.noise_entries else None
        for k, wavefront in enumerate(zgesv(fitted.response, fitted.wavefronts[:3].T)[2].T):
            for lobe in lobes(self._manifold, directions[k], fitted.vectors[0, k], wavefront, support):
                yield self._placed(self._model, [*directions[:k], lobe, *directions[k + 1 :]])
                if (
                    self._K == 1 and fitted.array_in_doubt
                ):  # a coherent pair misleads the first choice of lobe
                    yield self.echo([lobe])

    @cached_property
    def _values(self) -> Values:
        known = self.fitted.sample.known
        return known.values | self.fitted.values if known else self.fitted.values

    @property
    def _response(self) -> Complexes:
        known = self.fitted.sample.known
        return known.response(self._family) if known and not self._K else self.fitted.response

    @property
    def _whitener(self) -> Complexes:
        return np.asarray(self.fitted.inverse_root.dot(self.fitted.basis.rows))

    @property
    def _whitened(self) -> Complexes:
        """A square root of the whitened sample."""
        return np.asarray(self.fitted.inverse_root * self.fitted.basis.roots)

    def _distance(self, k: int, n: int) -> float:
        return self._manifold.distance(self._directions[k], self._directions[n])

    def _nearest(self, k: int) -> tuple[float, int]:
        """The distance to the nearest other source, and its index."""
        return min(((self._distance(k, n), n) for n in range(self._K) if n != k), default=(math.inf, k))

    @cached_property
    def _widths(self) -> list[float]:
        """The variance in azimuth that the sample's excess along each steering vector's slope suggests."""
        D = self._whitener.dot(self.fitted.steered[1].T)
        lengths, heard = (power(D) + 1e-300).tolist(), power(self._whitened.conj().T.dot(D)).tolist()
        known = self._values.get("spread") or [SPREAD_BOUNDS[0] + 2] * self._K
        return [
            max(along / length - 1, 0) / length / level + math.exp(log)
            for along, length, level, log in zip(heard, lengths, self.fitted.powers, known, strict=True)
        ]

    @property
    def _may_echo(self) -> bool:
        """More than M / 2 coherent sources can have a second explanation."""
        return 0 < self._K < min(self._family.size // 2, self._family.most_sources)

    def _with_echo(self, directions: list[Direction]) -> Start:
        """Without the terms that may have stood in for it. Too few snapshots cannot show a correlation."""
        model = self._model.but(self._K + 1, drop="spread").but(drop="gain")
        if "gain" in self._model.optional and self._manifold.level:
            directions = [(t, 0.0) for t, _ in directions]
        return self._placed(
            model.but(add="correlation" * (self.fitted.basis.rank > model.sources)), directions
        )

    def _paired(self, k: int, half: float) -> list[Direction]:
        t, h = self._directions[k]
        return [*self._directions[:k], (t - half, h), *self._directions[k + 1 :], (t + half, h)]

    def _joined(self, model: Model, group: list[int], *gone: int) -> Start:
        """The first of the group moves to its centre of power, and takes its width."""
        directions, powers = list(self._directions), self.fitted.powers
        spread = list(self._values.get("spread") or [SPREAD_BOUNDS[0]] * self._K)
        if group:
            (t, h), total = directions[group[0]], sum(powers[k] for k in group)
            parts = [
                (powers[k] / total, self._manifold.offset(directions[k][0], t), spread[k]) for k in group
            ]
            centre = sum(share * gap for share, gap, _ in parts)
            pace = max(1 - (t + centre) ** 2, 0.01) if self._manifold.line else 1
            width = sum(share * ((gap - centre) ** 2 / pace + math.exp(log)) for share, gap, log in parts)
            directions[group[0]], spread[group[0]] = (t + centre, h), math.log(width)
        kept = [k for k in range(self._K) if k not in gone]
        return self._placed(
            model.but(len(kept)), [directions[k] for k in kept], spread=[spread[k] for k in kept]
        )

    def _changed(self, model: Model, **values: list[float]) -> Start | None:
        if model is self._model:
            return None
        return Start(model, model.pack(self._values | values), self.fitted.variances)

    def _placed(self, model: Model, directions: list[Direction], **values: list[float]) -> Start:
        return placed(model, self._values | values, directions, self.fitted.variances)
