"""From a method's name to the algorithm that runs it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from doastream.errors import SetupError
from doastream.estimation import baselines
from doastream.estimation.auto.detection import Detect
from doastream.estimation.auto.learning import ArrayPosterior
from doastream.estimation.auto.spectrum import Curve
from doastream.estimation.classical import ClassicalMethod
from doastream.estimation.counting import SourceCounter
from doastream.estimation.criteria import source_count
from doastream.estimation.findings import Algorithm, Findings
from doastream.estimation.options import Criterion, Method, Solver, SpectrumFunction, method_name
from doastream.estimation.peaks import Peaks
from doastream.estimation.programs.correlated import CorrelatedFit
from doastream.estimation.programs.method import Program, ProgramMethod
from doastream.estimation.programs.socp import SparseFit
from doastream.estimation.setup import Setup, checked_sources
from doastream.estimation.tuning import Tuning, given
from doastream.model.types import Complexes
from doastream.solvers.splitting import Budget

_PROGRAMS = ("socp", "two-step", "joint")
# A short budget is meant for the programs. It may not cut short the counting.
_LEAST_COUNTING_S = 1.0


@dataclass(frozen=True)
class Recipe:
    """A method and its settings as the user gave them, since their defaults depend on the set-up."""

    method: Method | SpectrumFunction
    lam: float | None
    tuning: Tuning
    solver: Solver

    def algorithm(self, setup: Setup, array: ArrayPosterior | None = None) -> Algorithm:
        """`auto` learns into `array`, if there is one."""
        method, tuning = self.method, self.tuning.resolved(setup)
        if setup.reference is not None and method != "auto":
            raise SetupError(
                f"the method {method_name(method)} cannot use a noise reference; "
                "use auto, or leave the reference out"
            )
        if setup.criterion and method == "auto":
            return _ByCriterion(setup, setup.criterion, partial(self.algorithm, array=array), True)
        if setup.criterion and method in _PROGRAMS:
            return _ByCriterion(setup, setup.criterion, self.algorithm, False)
        seconds, work = given(tuning.time_budget_s), given(tuning.work_limit)
        if method == "auto":
            return _Auto(setup, SourceCounter(setup, self.lam, self.solver, Budget(seconds, work), array))
        checked_sources(setup.sources, setup.max_sources)
        budget = Budget(max(seconds, _LEAST_COUNTING_S), max(work, _LEAST_COUNTING_S))
        if method not in _PROGRAMS:
            told = setup.sources or setup.criterion
            return ClassicalMethod(
                setup, method, None if told else SourceCounter(setup, self.lam, self.solver, budget, None)
            )
        if setup.noise_known and not setup.noise_declared:
            return ProgramMethod(setup, self._program, SourceCounter(setup, self.lam, "native", budget, None))
        return ProgramMethod(setup, self._program, None if setup.sources else Detect(setup, budget))

    def _program(self, setup: Setup) -> Program:
        checked_sources(setup.sources, setup.max_sources)
        if self.method != "socp":
            return CorrelatedFit(
                setup, "joint" if self.method == "joint" else "two-step", self.tuning, self.solver
            )
        if not setup.noise_known:
            raise SetupError(
                "the SOCP needs the noise support; give one, such as diagonal or band:1, "
                "or use the method auto or two-step"
            )
        return SparseFit(setup, self.lam, self.solver)


class _Auto(Algorithm):
    def __init__(self, setup: Setup, counter: SourceCounter) -> None:
        self._setup, self._counter, self._curve = setup, counter, Curve(setup)

    def reset(self) -> None:
        self._counter.reset()

    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        found = self._counter(R, snapshots)
        return Findings(
            self._setup.grid_deg,
            self._curve(found),
            Peaks(found.angles_deg, found.source_covariance.diagonal().real),
            self._counter.status,
            found.source_covariance,
            found.noise_covariance,
            found.std_deg if snapshots else None,
            found.fit,
            found.notes,
            found.elevation_deg,
            found.elevation_std_deg if snapshots else None,
            found.spread_deg,
            found.noise_model,
            found.guesses,
        )


class _ByCriterion(Algorithm):
    """A method that is built for one count, given the count that MDL or AIC finds in each window.

    With no source, the spectrum is a beam's if the method's is `smooth`, and otherwise zero.
    """

    def __init__(
        self, setup: Setup, criterion: Criterion, build: Callable[[Setup], Algorithm], smooth: bool
    ) -> None:
        self._setup, self._criterion, self._build, self._smooth = setup, criterion, build, smooth
        self._by_count = {1: build(setup.with_sources(1))}
        self._last = 1

    def reset(self) -> None:
        self._by_count[self._last].reset()

    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        setup, eigenvalues = self._setup, np.asarray(np.linalg.eigvalsh(R), dtype=float)
        count = min(source_count(self._criterion, eigenvalues, snapshots), setup.max_sources)
        if count != self._last:
            self.reset()
        if not count:
            spectrum = baselines.bartlett(R, setup.steering) * self._smooth
            return Findings(setup.grid_deg, spectrum, Peaks(np.zeros(0), np.zeros(0)))
        if count not in self._by_count:
            self._by_count[count] = self._build(setup.with_sources(count))
        self._last = count
        return self._by_count[count].find(R, snapshots)
