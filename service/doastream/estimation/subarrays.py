"""Estimating from the channels that are alive."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from doastream.estimation.levels import dead_level
from doastream.estimation.phrases import too_few_left
from doastream.estimation.result import Fit

_MOST_KEPT = 4

Solver = TypeVar("Solver")


class Subarrays(Generic[Solver]):
    """A solver for each set of channels, built on first use. `build` gives None if the set is unusable."""

    def __init__(self, build: Callable[[tuple[int, ...]], Solver | None]) -> None:
        self._build = build
        self.solvers: dict[tuple[int, ...], Solver] = {}

    def get(self, channels: tuple[int, ...]) -> Solver | None:
        if channels not in self.solvers:
            if (solver := self._build(channels)) is None:
                return None
            if len(self.solvers) == _MOST_KEPT:
                del self.solvers[list(self.solvers)[1]]  # the first is the whole array's
            self.solvers[channels] = solver
        return self.solvers[channels]


def dead_channels(powers: list[float]) -> tuple[int, ...]:
    floor = dead_level(powers) or 1e-12 * sum(powers) / len(powers)
    return () if min(powers) > floor else tuple(k for k, power in enumerate(powers) if power <= floor)


def too_few(dead: Sequence[int]) -> Fit:
    return Fit(None, False, dead_channels=tuple(dead), causes=(too_few_left(dead),))
