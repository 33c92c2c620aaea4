"""Which terms a model has, and where their parameters lie in one vector."""

from __future__ import annotations

import copy
import math
from functools import cached_property

import numpy as np

from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.noise import DECAY_BOUNDS, RINGS, NoiseShapes
from doastream.estimation.auto.priors import (
    MEASURED,
    PRIORS,
    ROWS,
    SAMPLING,
    SCATTER,
    SHAPED,
    SOURCE_ODDS,
    Prior,
)
from doastream.estimation.setup import Setup
from doastream.model.coupling import PARAMETERS, Coupling
from doastream.model.types import Bools, Complexes, Floats, Indices

SPREAD_BOUNDS = (math.log(1e-8), 2 * math.log(math.radians(15)))
"""Of the log of a spread's variance, in square radians."""
LEARNT = ("phase", "gain", "coupling")
"""The terms that describe the array itself, and so outlast a window."""
_LOGARITHMS = ("power", "spread", "noise")

Values = dict[str, list[float]]
"""Parameters by term."""


class Family:
    """All the models for one set of channels."""

    def __init__(self, setup: Setup, live: Indices) -> None:
        self.size, self.manifold, self.noise = len(live), Manifold(setup, live), NoiseShapes(setup, live)
        self.coupling = Coupling(setup.array.distances_m[np.ix_(live, live)] / setup.wavelength_m)
        self.stride = min(self.manifold.beam / 4, 0.3)
        """The longest step that a direction takes."""
        whole = len(live) == setup.array.size
        self.most_sources = setup.max_uncorrelated if whole else min(setup.max_sources, len(live) - 1)
        count = min(math.ceil(9 + 2.5 / self.manifold.beam), 64)
        bell, (even, weights) = np.linspace(-4.5, 4.5, count), np.polynomial.legendre.leggauss(count // 2 + 2)
        self.arcs = [
            np.array([bell, np.exp(-(bell**2) / 2) / np.exp(-(bell**2) / 2).sum()]),
            np.array([even * math.sqrt(3), weights / 2]),
        ]
        """Nodes of unit variance and their weights: Gaussian, as scatter is, and even, as motion is."""
        self.priors = list(PRIORS.values())
        if setup.response is not None and (error_db := setup.response.error_db) is not None:
            # A window has echoes like those that the table holds, so their powers add.
            self.priors[SCATTER] = Prior(0, math.sqrt(2) * 10 ** (error_db / 20) / MEASURED, MEASURED)
        self.learnt: tuple[str, ...] = ()
        """The terms that every model has, with a prior from earlier windows in place of the table's."""
        self._models: dict[tuple[object, ...], Model] = {}

    @cached_property
    def calibrated(self) -> Family:
        """The models for a sample that comes with such a prior."""
        family = copy.copy(self)
        family.learnt, family._models = LEARNT, {}
        return family

    def model(
        self, sources: int, optional: frozenset[str] = frozenset(), arc: int = 0, lags: int = 0
    ) -> Model:
        """Each is made once, so equal models are the same object. Terms that would be empty are dropped."""
        if (asked := (sources, optional, arc, lags)) not in self._models:
            sizes = self.sizes(sources)
            optional = frozenset(name for name in optional if sizes.get(name) and name not in self.learnt)
            key = sources, optional, arc * ("spread" in optional), lags * ("falling" in optional)
            self._models[asked] = self._models[key] = self._models.get(key) or Model(self, *key)
        return self._models[asked]

    def sizes(self, K: int) -> dict[str, int]:
        """The number of parameters in each term that a model of K sources can have."""
        M, manifold, noise = self.size, self.manifold, self.noise
        sizes = {"azimuth": K, "height" if manifold.level else "elevation": K * (not manifold.line)}
        sizes |= {"power": K, "correlation": K * (K - 1), "spread": K}
        sizes |= dict.fromkeys(("phase", "gain", "receivers"), M * (K > 0))
        sizes |= {"coupling": PARAMETERS * (K > 0 and not manifold.tabulated), "noise": 1, "levels": M}
        sizes |= {name: basis.size - M for name, basis in noise.entries.items()}
        if noise.reference is None:
            return sizes | {"isotropic": len(noise.isotropic), "falling": 1, "decay": 2}
        return sizes | {"reference": 1}


class Model:
    def __init__(self, family: Family, sources: int, optional: frozenset[str], arc: int, lags: int) -> None:
        self.family, self.sources, self.optional, self.arc, self.lags = family, sources, optional, arc, lags
        self.terms: dict[str, slice] = {}
        self.size = 0
        for name, size in family.sizes(sources).items():
            present = "falling" in optional if name == "decay" else name in optional or not PRIORS[name].odds
            if size and (present or name in family.learnt):
                self.terms[name] = slice(self.size, self.size + size)
                self.size += size
        self.angles = sources * (1 + len(self.terms.keys() & {"height", "elevation"}))
        """The directions' parameters come first, and are so many."""
        scaled = (name for name in self.terms if PRIORS[name].shape and name not in family.learnt)
        self.scaled = {ROWS[name]: self.terms[name] for name in scaled}
        """The terms whose size is averaged over, by their rows in the table of priors."""
        self.nodes: Floats = family.arcs[arc] if "spread" in optional else np.array([[0.0], [1.0]])
        """Where the parts of each source lie, in standard deviations of its spread, and their shares."""
        self.odds = sum(PRIORS[name].odds for name in optional) + sources * SOURCE_ODDS
        self.usual = np.zeros(SAMPLING + 1)
        """Where a fit's variances start if it is given none: wide, so that a new term shows all it can."""
        for row in [*self.scaled, *[SCATTER] * (sources > 0)]:
            self.usual[row] = (3 * family.priors[row].size * family.priors[row].shape) ** 2
        self.usual[SAMPLING] = 1e-3
        shaped = not optional.isdisjoint(("spread", "isotropic", "falling", *RINGS))
        self.fewest_snapshots = family.size * (SHAPED if shaped else 1.0)
        self.white = not shaped and "levels" not in optional and sources < family.size - 1
        """Whether it leaves eigenvalues that must be equal, which fading echoes would not be."""
        self.errors = self._filled(dict.fromkeys(("gain", "phase"), 1.0))
        """1 for each parameter that is an error of the array as declared."""
        self.freedom = max(family.size**2 - self.size + int(self.errors.sum()), 1)
        """The real numbers in a covariance that the other parameters leave over."""
        self.leading = min(sources + 2, family.size) if sources else 0
        """So many eigenvectors may hold signal, and so be turned by scatter."""
        self.noise_entries = not self.terms.keys().isdisjoint(family.noise.entries)
        """Whether the noise has free entries off the diagonal."""
        self.described: tuple[object, ...] = ()
        """For the compiled core, once that has fitted it."""
        self._neighbours: dict[tuple[object, ...], Model] = {}

    def but(
        self,
        sources: int | None = None,
        add: str = "",
        drop: str = "",
        arc: int | None = None,
        lags: int | None = None,
    ) -> Model:
        if (key := (sources, add, drop, arc, lags)) not in self._neighbours:
            self._neighbours[key] = self.family.model(
                self.sources if sources is None else sources,
                (self.optional | {add}) - {drop},
                self.arc if arc is None else arc,
                self.lags if lags is None else lags,
            )
        return self._neighbours[key]

    def switched(self, term: str) -> Model:
        return self.but(drop=term) if term in self.optional else self.but(add=term)

    def pack(self, values: Values) -> list[float]:
        """Terms that are not given are zero."""
        x = list[float]()
        for name, at in self.terms.items():
            x += values.get(name) or [0.0] * (at.stop - at.start)
        return x

    def unpack(self, x: list[float]) -> Values:
        return {name: x[at] for name, at in self.terms.items()}

    def _filled(self, values: dict[str, float]) -> Floats:
        """One value for all of a term's parameters."""
        return np.array(
            [values.get(name, 0.0) for name, at in self.terms.items() for _ in range(at.start, at.stop)]
        )

    def directions(self, x: Floats) -> Floats:
        """(2, K), in the manifold's coordinates: those among these parameters, or among a step in them."""
        directions = np.zeros(2 * self.sources)
        directions[: self.angles] = x[: self.angles]
        return directions.reshape(2, -1)

    def root(self, x: Floats) -> Complexes:
        """The Cholesky factor of the sources' covariance: each mixes the earlier ones and its own part."""
        root = np.eye(self.sources, dtype=complex)
        if correlation := self.terms.get("correlation"):
            root[np.tril_indices(self.sources, -1)] = x[correlation].copy().view(complex)
        return np.asarray(root * np.exp(x[self.angles : self.angles + self.sources] / 2))

    @cached_property
    def bounds(self) -> Floats:
        """(2, size): each parameter's least and greatest value."""
        limits = dict.fromkeys(("height", "elevation"), self.family.manifold.heights)
        if self.family.manifold.period is None:  # a fit may settle a little past endfire
            limits["azimuth"] = (-1 - self.family.stride, 1 + self.family.stride)
        limits |= dict.fromkeys(("isotropic", "falling", "reference"), (0.0, 1.5))
        limits |= dict.fromkeys(("power", "noise"), (-40.0, 10.0)) | {"spread": SPREAD_BOUNDS}
        bounds = np.array([[-np.inf], [np.inf]]).repeat(self.size, axis=1)
        for name in limits.keys() & self.terms.keys():
            bounds[:, self.terms[name]] = np.array(limits[name])[:, None]
        if "decay" in self.terms:
            bounds[:, self.terms["decay"].start] = DECAY_BOUNDS
        return bounds

    @cached_property
    def logarithms(self) -> Floats:
        """1 for each parameter that is the log of something in which the covariance is about linear."""
        return self._filled(dict.fromkeys(_LOGARITHMS, 1.0))

    @cached_property
    def flat(self) -> Floats:
        """For each uniform parameter, the precision of a Gaussian that is as high. Zero for the others."""
        ranges = {name: PRIORS[name].size for name in self.terms if not PRIORS[name].shape}
        ranges["azimuth"] = self.family.manifold.span
        return self._filled({name: 2 * math.pi / size**2 for name, size in ranges.items()})

    @cached_property
    def operations(self) -> float:
        """Roughly the multiplications in one step of a fit, and its overhead."""
        M, columns = self.family.size, self.size + self.family.size + 3 * self.sources * self.nodes.shape[1]
        return float(1e5 + 20 * columns**2 * M + 2 * self.size**3)

    @cached_property
    def noise_support(self) -> Bools:
        return self.family.noise.support(self.terms)

    @cached_property
    def noise_name(self) -> str:
        return self.family.noise.name(self.terms)

    @cached_property
    def rings(self) -> int:
        return len(self.optional.intersection(RINGS))
