"""Each method, from a covariance with a mean diagonal of one to its findings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from doastream.errors import SetupError
from doastream.estimation import baselines
from doastream.estimation.auto.detection import Detect, confirmed
from doastream.estimation.auto.learning import ArrayPosterior
from doastream.estimation.auto.sample import coherence, uneven
from doastream.estimation.auto.spectrum import Curve
from doastream.estimation.options import Method, Solver
from doastream.estimation.peaks import Peaks, smooth_peaks
from doastream.estimation.programs.correlated import CorrelatedFit
from doastream.estimation.programs.socp import SparseFit
from doastream.estimation.result import Fit
from doastream.estimation.setup import Setup, checked_sources
from doastream.estimation.tuning import Tuning, given
from doastream.model.types import Bools, Complexes, Floats
from doastream.solvers.splitting import Budget
from doastream.solvers.status import SolverStatus

_RAISED_DEG = 15
# A short budget is meant for the programs. It may not cut short the count that follows them.
_LEAST_COUNTING_S = 1.0
# While the last window's model holds, `auto` needs no program to start from.
_NOT_SOLVED = SolverStatus(True, 0, 0.0)
# Standard deviations that the highest beam in noise passes about once in a thousand windows.
_NOISE_PEAK = 4.5


@dataclass(slots=True)
class Findings:
    grid_deg: Floats
    spectrum: Floats
    sources: Peaks
    status: SolverStatus | None = None
    source_covariance: Complexes | None = None
    noise_covariance: Complexes | None = None
    std_deg: Floats | None = None
    fit: Fit | None = None
    notes: tuple[str, ...] = ()
    elevation_deg: Floats | None = None
    elevation_std_deg: Floats | None = None
    spread_deg: Floats | None = None
    noise_model: str | None = None
    guesses: Bools | None = None
    noise_support: Bools | None = None


class Finder(Protocol):
    def find(self, R: Complexes, snapshots: float | None) -> Findings: ...

    def reset(self) -> None: ...


def finder(
    method: Method, setup: Setup, lam: float, tuning: Tuning, solver: Solver, array: ArrayPosterior | None
) -> Finder:
    if method != "auto":
        checked_sources(setup.sources, setup.max_sources)
        if setup.reference is not None:
            raise SetupError(
                f"the method {method} cannot use a noise reference; use auto, or leave the reference out"
            )
    seconds, work = given(tuning.time_budget_s), given(tuning.work_limit)
    counting = Budget(max(seconds, _LEAST_COUNTING_S), max(work, _LEAST_COUNTING_S))
    if method == "two-step" or method == "joint":
        return _Correlated(setup, CorrelatedFit(setup, method, tuning, solver), counting)
    sparse = SparseFit(setup, lam, solver)
    if method == "auto":
        return _Auto(setup, sparse, Budget(seconds, work), array)
    if method != "socp":
        return _Baseline(setup, sparse, method, counting)
    if not setup.noise_known:
        raise SetupError(
            "the SOCP needs the noise support; give one, such as diagonal or band:1, "
            "or use the method auto or two-step"
        )
    return _Socp(setup, sparse, counting)


class _Auto:
    def __init__(
        self, setup: Setup, sparse: SparseFit, budget: Budget, array: ArrayPosterior | None = None
    ) -> None:
        self._setup, self._sparse, self._detect = setup, sparse, Detect(setup, budget, array)
        self._curve = Curve(setup)

    def reset(self) -> None:
        self._sparse.reset()
        self._detect.reset()

    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        status = _NOT_SOLVED

        def candidates() -> Peaks:
            nonlocal status
            _, peaks, status = self._sparse.fit(coherence(R) if uneven(R) else R)
            return peaks

        found = self._detect(R, snapshots, candidates)
        sources = Peaks(found.angles_deg, found.source_covariance.diagonal().real)
        return Findings(
            self._setup.grid_deg,
            self._curve(found),
            sources,
            _cut_short(status) if found.truncated else status,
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
            found.noise_support,
        )


class OnFoundSupport:
    """One of the paper's programs, on the noise support that `auto` finds in each window."""

    def __init__(self, setup: Setup, auto: Finder, first: Finder, build: Callable[[Bools], Finder]) -> None:
        self._auto, self._build, self._first = auto, build, first
        self._programs = {setup.support.tobytes(): first}

    def reset(self) -> None:
        for each in (self._auto, *self._programs.values()):
            each.reset()

    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        if (support := self._auto.find(R, snapshots).noise_support) is None:
            return self._first.find(R, snapshots)
        if (key := support.tobytes()) not in self._programs:
            try:
                self._programs[key] = self._build(support)
            except SetupError:  # it leaves too few entries for the count or the weight that was given
                self._programs[key] = self._first
        return self._programs[key].find(R, snapshots)


class _Counted:
    """A method whose peaks are cut to the user's count, or else to those that detection confirms."""

    def __init__(self, setup: Setup, budget: Budget) -> None:
        self._setup = setup
        self._detect = None if setup.sources else Detect(setup, budget)

    def reset(self) -> None:
        if self._detect is not None:
            self._detect.reset()

    def _count(self, findings: Findings, R: Complexes, snapshots: float | None) -> Findings:
        peaks = findings.sources
        if self._detect is None:
            kept = np.arange(len(peaks.power))[: self._setup.sources]
            findings.guesses = _silent(self._setup, R, snapshots, peaks.angles_deg[kept])
        else:
            found = self._detect(R, snapshots, lambda: peaks)
            kept = confirmed(self._setup, peaks, found.angles_deg)
            findings.fit, findings.notes = (
                found.fit,
                found.notes + _unplaced(len(found.angles_deg), len(kept)) + _raised(found.elevation_deg),
            )
            findings.noise_model = found.noise_model
            if findings.noise_covariance is None:
                findings.noise_covariance = found.noise_covariance
            if findings.source_covariance is None and np.triu(found.source_covariance, 1).any():
                findings.notes += (
                    "the sources are correlated, which biases this method; use auto or two-step",
                )
        findings.sources = Peaks(peaks.angles_deg[kept], peaks.power[kept])
        if findings.source_covariance is not None:
            findings.source_covariance = findings.source_covariance[kept][:, kept]
        return findings


class _Socp(_Counted):
    def __init__(self, setup: Setup, sparse: SparseFit, budget: Budget) -> None:
        super().__init__(setup, budget)
        self._sparse = sparse

    def reset(self) -> None:
        super().reset()
        self._sparse.reset()

    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        setup = self._setup
        power, peaks, status = self._sparse.fit(R)
        findings = self._count(Findings(setup.grid_deg, power, peaks, status), R, snapshots)
        if findings.noise_covariance is None:
            A = setup.steer(peaks.angles_deg)
            findings.noise_covariance = (R - (A * peaks.power) @ A.conj().T) * setup.support
        return findings


class _Correlated(_Counted):
    def __init__(self, setup: Setup, program: CorrelatedFit, budget: Budget) -> None:
        super().__init__(setup, budget)
        self._program = program

    def reset(self) -> None:
        super().reset()
        self._program.reset()

    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        s = self._program.fit(R)
        findings = Findings(s.grid_deg, s.power, s.peaks, s.status, s.source_covariance, s.noise_covariance)
        return self._count(findings, R, snapshots)


class _Baseline:
    """Unless the count is given, it comes from the shared detection rule."""

    def __init__(
        self, setup: Setup, sparse: SparseFit, name: Literal["music", "capon", "bartlett"], budget: Budget
    ) -> None:
        self._setup, self._name = setup, name
        self._counter = None if setup.sources else _Auto(setup, sparse, budget)

    def reset(self) -> None:
        if self._counter is not None:
            self._counter.reset()

    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        setup = self._setup
        counted = None if self._counter is None else self._counter.find(R, snapshots)
        count = len(counted.sources.power) if counted else setup.sources or 0
        if self._name == "music":
            spectrum = baselines.music(R, setup.steering, max(count, 1))
        else:
            spectrum = (baselines.capon if self._name == "capon" else baselines.bartlett)(R, setup.steering)
        peaks = smooth_peaks(setup.grid_deg, spectrum, setup.sector)
        angles = peaks.angles_deg[
            confirmed(setup, peaks, counted.sources.angles_deg) if counted else slice(count)
        ]
        beams = baselines.bartlett(R, setup.steer(angles))
        order = np.argsort(-beams)
        findings = Findings(setup.grid_deg, spectrum, Peaks(angles[order], beams[order]))
        if counted is None:
            return replace(findings, guesses=_silent(setup, R, snapshots, angles))
        notes = counted.notes + _unplaced(count, len(angles)) + _raised(counted.elevation_deg)
        return replace(
            findings,
            noise_covariance=counted.noise_covariance,
            fit=counted.fit,
            notes=notes,
            noise_model=counted.noise_model,
        )


def _cut_short(status: SolverStatus) -> SolverStatus:
    return replace(status, converged=False, truncated=True)


def _unplaced(detected: int, placed: int) -> tuple[str, ...]:
    if placed == detected:
        return ()
    return (
        f"the data holds {detected} sources and this method separates {placed}; the method auto places all",
    )


def _raised(elevation_deg: Floats | None) -> tuple[str, ...]:
    if elevation_deg is None or (highest := np.abs(elevation_deg).max(initial=0)) < _RAISED_DEG:
        return ()
    return (
        f"a source is about {highest:.0f} degrees off the horizon, where this method takes all to be; "
        "the method auto finds elevation",
    )


def _silent(setup: Setup, R: Complexes, snapshots: float | None, angles_deg: Floats) -> Bools:
    """All true if no beam towards these angles hears more, off the noise support, than noise would give."""
    if snapshots is None:
        return np.zeros(len(angles_deg), dtype=bool)
    A = setup.steer(angles_deg)
    beams = (A.conj() * ((coherence(R) * ~setup.support) @ A)).real.sum(axis=0)
    return np.full(len(beams), bool((beams < _NOISE_PEAK * np.sqrt(setup.coarray.entries / snapshots)).all()))
