"""Which parameters a fit has."""

from dataclasses import dataclass, field, fields
from functools import cache, cached_property
from typing import Any

import numpy as np

from doastream.estimation.auto.backgrounds.base import Background
from doastream.estimation.auto.fitting.spread import LEAST_VARIANCE, MOST_VARIANCE, Shape
from doastream.estimation.auto.manifold import Manifold
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Floats


@cache
def source_basis(sources: int, correlated: bool) -> HermitianBasis:
    return HermitianBasis(np.eye(sources, dtype=bool) | correlated)


@dataclass(frozen=True, eq=False)
class Model:
    """The parameters are laid out as turns, P, W, the background, heights, widths."""

    manifold: Manifold
    sources: int
    correlated: bool
    noise: HermitianBasis
    raised: bool = False
    """Whether the sources may leave the horizon."""
    levelled: bool = False
    """Whether the channels' noise powers differ because their gains do, which then scale all else too."""
    background: Background | None = None
    shape: Shape | None = None
    """How the sources are spread, if they are not points."""
    family: dict[tuple[Any, ...], "Model"] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.family[tuple(self._choices.values())] = self

    def but(self, **changes: Any) -> "Model":
        """With these fields changed. Each variant is made once, so equal models are the same object."""
        choices = self._choices | changes
        return self.family.get(tuple(choices.values())) or Model(**choices, family=self.family)

    @cached_property
    def _choices(self) -> dict[str, Any]:
        return {choice.name: getattr(self, choice.name) for choice in fields(self)[:-1]}

    @cached_property
    def source(self) -> HermitianBasis:
        return source_basis(self.sources, self.correlated)

    @cached_property
    def noise_at(self) -> int:
        return self.sources + self.source.size

    @cached_property
    def background_at(self) -> int:
        return self.noise_at + self.noise.size

    @cached_property
    def heights_at(self) -> int:
        return self.background_at + (0 if self.background is None else self.background.bounds.shape[1])

    @cached_property
    def widths_at(self) -> int:
        return self.heights_at + self.sources * self.raised

    @cached_property
    def size(self) -> int:
        return self.widths_at + self.sources * (self.shape is not None)

    @cached_property
    def freedom(self) -> int:
        """Real numbers in the covariance that the sources and the noise leave over."""
        return self.noise.mask.size - self.size

    @cached_property
    def bounds(self) -> Floats:
        """(2, size): each parameter's least and greatest value."""
        bounds = np.array([[-np.inf], [np.inf]]).repeat(self.size, axis=1)
        if self.background is not None:
            bounds[:, self.background_at : self.heights_at] = self.background.bounds
        bounds[:, self.heights_at : self.widths_at] = np.array(self.manifold.heights)[:, None]
        bounds[:, self.widths_at :] = [[LEAST_VARIANCE], [MOST_VARIANCE]]
        return bounds

    def places(self, x: Floats) -> Floats:
        """The turns and heights among these parameters, or among a step in them."""
        places = np.zeros((2, self.sources))
        places[0] = x[: self.sources]
        if self.raised:
            places[1] = x[self.heights_at : self.widths_at]
        return places

    def pack(self, places: Floats, P: Floats, noise: Floats, variances: Floats) -> Floats:
        """`noise` holds W's parameters, then the background's."""
        heights = places[1, : self.widths_at - self.heights_at]
        return np.concatenate([places[0], P, noise, heights, variances[: self.size - self.widths_at]])
