"""The neighbours of a fit: the same model with one thing changed, and where each one's fit starts."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from doastream.estimation.auto.fitted import Fitted, Start
from doastream.estimation.auto.model import SPREAD_BOUNDS, Model
from doastream.estimation.auto.noise import RINGS
from doastream.estimation.auto.priors import SAMPLING
from doastream.estimation.auto.scans import best_direction, lobes, power
from doastream.estimation.auto.starts import Subspace, placed
from doastream.model.types import Complexes, Floats

Move = Callable[[], Start | None]
"""None where it does not apply."""


class Moves:
    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self._model, self._K = fitted, fitted.model, fitted.model.sources
        self._family, self._manifold = fitted.model.family, fitted.model.family.manifold
        known = fitted.sample.known
        self._response = known.response(self._family) if known and not self._K else fitted.response
        self._directions, self._powers = fitted.directions, fitted.P.diagonal().real

    def all(self) -> list[Move]:
        """Apart from `added`. A term of many parameters is tried only where there is a misfit to explain."""
        fitted, model, scarce = self.fitted, self._model, self.fitted.sample.scarce
        terms = {"height", *model.optional} - {
            "correlation",
            "spread",
            "receivers",
            *RINGS[: model.rings][:-1],
        }
        moves: list[Move] = [self.removed, self.split, self.correlated]
        moves += [] if scarce else [self.merged, self.widened, self.reshaped]
        if fitted.noise_in_doubt:
            terms |= {"levels", "isotropic", *RINGS[model.rings : model.rings + 1]}
            moves += [self.falling] * ("falling" not in model.terms)
        if fitted.array_in_doubt:
            terms.add("coupling")
            moves += [self.gains] * ("gain" not in model.terms)
        if fitted.array_in_doubt or scarce:
            moves += [self.echo, self.split_echo]
        if fitted.noise_in_doubt or "receivers" in model.terms:
            moves.append(self.equalised)
        return [*(partial(self.switched, name) for name in sorted(terms, reverse=True)), *moves]

    def needless(self) -> list[str]:
        """The terms that might as well be zero, by Wald's test at two standard deviations."""
        x, uncertainty, terms = self.fitted.x, self.fitted.uncertainty, self._model.terms
        names = sorted(self._model.optional - {"spread", "receivers"})
        return [name for name in names if (x[terms[name]] ** 2 < 4 * uncertainty[terms[name]]).all()]

    def added(self, inside: bool = False, gain: float = 0.0, sky: bool = True) -> Start | None:
        """A source where the sample most exceeds the model, if that alone promises so much log-likelihood."""
        if self._family.most_sources <= self._K:
            return None
        rows, whitened = self._whitener @ self._response, self._whitened
        excess, found = best_direction(self._manifold, rows, whitened, inside, sky)
        if gain and (excess < 1 or excess - 1 - math.log(excess) < gain * self.fitted.variances[SAMPLING]):
            return None
        return self._placed(self._model.but(self._K + 1), np.column_stack([self._directions, found]))

    def split(self) -> Start | None:
        """The source that seems widest, as two."""
        if not 0 < self._K < self._family.most_sources:
            return None
        k, beam = int((self._widths * self._powers).argmax()), self._manifold.beam
        half = min(max(math.sqrt(self._widths[k]), beam / 40), beam / 5)
        return self._placed(self._model.but(self._K + 1, drop="spread"), self._paired(k, half))

    def echo(self, directions: Floats | None = None) -> Start | None:
        """A correlated source, where the signal's eigenvectors leave the sources' steering vectors."""
        if not self._may_echo:
            return None
        directions = self._directions if directions is None else directions
        basis, K = self.fitted.basis, self._K
        rows = basis.rows @ self._response
        known = np.linalg.qr(rows @ np.hstack(self._manifold.steer(directions)[:2]))[0]
        away = np.eye(len(rows)) - known @ known.conj().T
        signal = away[:, :K] * np.sqrt(basis.values[:K] - basis.values[K])
        found = best_direction(self._manifold, away @ rows, signal)[1]
        return self._with_echo(np.column_stack([directions, found]))

    def split_echo(self) -> Start | None:
        """The strongest source as two correlated ones: in phase, a close pair looks like one."""
        half = min(self._manifold.beam / 3, 0.5)
        return self._with_echo(self._paired(0, half)) if self._may_echo else None

    def removed(self) -> Start | None:
        """Without the source whose direction is least certain. A close neighbour takes it over."""
        if not self._K or (self._K == 1 and self.fitted.clear and not self.fitted.sample.scarce):
            return None
        k = int(self.fitted.uncertainty[: self._K].argmax())
        near = int(self._gaps[k].argmin())
        return self._joined(
            self._model, [near, k] if self._gaps[k, near] < self._manifold.beam / 2 else [], k
        )

    def merged(self) -> Start | None:
        """The closest sources, and the chain of their neighbours, as one that is spread."""
        if self._K < 2:
            return None
        group = np.arange(self._K) == self._gaps.min(axis=1).argmin()
        for _ in range(self._K):
            group |= (self._gaps[group] < min(1.2 * self._manifold.beam, 0.6)).any(axis=0)
        members = np.flatnonzero(group).tolist()
        return self._joined(self._model.but(add="spread"), members, *members[1:]) if members[1:] else None

    def correlated(self) -> Start | None:
        if not 1 < self._K < self.fitted.basis.rank:
            return None
        return self._placed(self._model.switched("correlation"), self._directions)

    def widened(self) -> Start | None:
        return self._changed(self._model.switched("spread"), spread=np.log(self._widths)) if self._K else None

    def reshaped(self) -> Start | None:
        return self._changed(self._model.but(arc=1 - self._model.arc))

    def falling(self) -> Start | None:
        fitted, B, noise = self.fitted, self.fitted.steered[0], self._family.noise
        residual = fitted.sample.R - B @ fitted.P @ B.conj().T
        lags, decay = noise.likeliest_falling(residual * ~noise.support(self._model.terms))
        model = self._model.but(add="falling", drop="spread", lags=lags)
        return self._changed(model, falling=np.array([0.3]), decay=decay)

    def gains(self) -> Start | None:
        """With each channel's own gain for the signal, from how strongly it hears the sources."""
        heard, modelled = (
            np.abs(B) ** 2 @ self._powers for B in (self.fitted.wavefronts, self.fitted.steered[0])
        )
        gains = np.log((heard + 1e-30) / (modelled + 1e-30)) / 2
        return (
            self._placed(self._model.but(add="gain"), self._directions, gains - gains.mean())
            if self._K
            else None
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
        fitted, support = self.fitted, self._family.noise.support(self._model.terms)
        for k, wavefront in enumerate(np.linalg.solve(fitted.response, fitted.wavefronts).T[:3]):
            for lobe in lobes(self._manifold, self._directions[:, k], wavefront, support).T:
                directions = self._directions.copy()
                directions[:, k] = lobe
                yield self._placed(self._model, directions)
                if (
                    self._K == 1 and fitted.array_in_doubt
                ):  # a coherent pair misleads the first choice of lobe
                    yield self.echo(directions)

    @cached_property
    def _values(self) -> dict[str, Floats]:
        known = self.fitted.sample.known
        return (known.values if known else {}) | self._model.unpack(self.fitted.x)

    @cached_property
    def _whitener(self) -> Complexes:
        return self.fitted.inverse_root @ self.fitted.basis.rows

    @property
    def _whitened(self) -> Complexes:
        """A square root of the whitened sample."""
        return self.fitted.inverse_root * np.sqrt(self.fitted.basis.values)

    @cached_property
    def _gaps(self) -> Floats:
        return self._manifold.apart(self._directions, self._directions) + np.diag(np.full(self._K, np.inf))

    @cached_property
    def _widths(self) -> Floats:
        """The variance in azimuth that the sample's excess along each steering vector's slope suggests."""
        D = self._whitener @ self.fitted.steered[1]
        lengths, known = power(D) + 1e-300, np.exp(self._values.get("spread", SPREAD_BOUNDS[0] + 2))
        excess = np.maximum(power(self._whitened.conj().T @ D) / lengths - 1, 0)
        return np.asarray(excess / lengths / self._powers + known)

    @property
    def _may_echo(self) -> bool:
        """More than M / 2 coherent sources can have a second explanation."""
        return 0 < self._K < min(self._family.size // 2, self._family.most_sources)

    def _with_echo(self, directions: Floats) -> Start:
        """Without the terms that may have stood in for it. Too few snapshots cannot show a correlation."""
        model = self._model.but(self._K + 1, drop="spread").but(drop="gain")
        if "gain" in self._model.optional and self._manifold.level:
            directions[1] = 0
        return self._placed(
            model.but(add="correlation" * (self.fitted.basis.rank > model.sources)), directions
        )

    def _paired(self, k: int, half: float) -> Floats:
        pair = np.column_stack([self._directions, self._directions[:, k]])
        pair[0, [k, -1]] += -half, half
        return pair

    def _joined(self, model: Model, group: list[int], *gone: int) -> Start:
        """The first of the group moves to its centre of power, and takes its width."""
        directions = self._directions.copy()
        spread = self._values.get("spread", np.full(self._K, SPREAD_BOUNDS[0])).copy()
        if group:
            first, shares = group[0], self._powers[group] / self._powers[group].sum()
            gaps = self._manifold.offset(directions[0, group], directions[0, first])
            directions[0, first] += shares @ gaps
            pace = self._manifold.pace(directions)[first] if self._manifold.line else 1
            spread[first] = math.log(shares @ (((gaps - shares @ gaps) / pace) ** 2 + np.exp(spread[group])))
        kept = [k for k in range(self._K) if k not in gone]
        return self._placed(model.but(len(kept)), directions[:, kept], spread=spread[kept])

    def _changed(self, model: Model, **values: Floats) -> Start | None:
        if model is self._model:
            return None
        return Start(model, model.pack(self._values | values), self.fitted.variances)

    def _placed(
        self, model: Model, directions: Floats, gains: Floats | None = None, **values: Floats
    ) -> Start:
        fitted, response = self.fitted, self._response
        if gains is not None:
            values, response = values | {"gain": gains}, np.exp(gains)[:, None] * response
        start = placed(model, fitted.sample, self._values | values, directions, response, fitted.W)
        return start._replace(variances=fitted.variances)
