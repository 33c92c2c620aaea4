"""The paper's programs as methods: their peaks, cut to the user's count or to those that are detected."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from doastream.errors import SetupError
from doastream.estimation.auto.detection import Detect, confirmed
from doastream.estimation.counting import SourceCounter
from doastream.estimation.findings import Algorithm, Findings, beam_strengths, guesses
from doastream.estimation.peaks import Peaks
from doastream.estimation.programs.correlated import CorrelatedFit
from doastream.estimation.programs.socp import SparseFit
from doastream.estimation.setup import Setup
from doastream.model.types import Bools, Complexes

Program = SparseFit | CorrelatedFit


class ProgramMethod(Algorithm):
    """A `SourceCounter` detects first, and the program runs on the noise support that it found.

    A `Detect` follows the program, and starts from its peaks.
    """

    def __init__(
        self, setup: Setup, build: Callable[[Setup], Program], detect: SourceCounter | Detect | None
    ) -> None:
        self._setup, self._build, self._detect = setup, build, detect
        self._first = setup, build(setup)
        self._by_support = {setup.support.tobytes(): self._first}

    def reset(self) -> None:
        for _, program in self._by_support.values():
            program.reset()
        if self._detect is not None:
            self._detect.reset()

    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        found = self._detect(R, snapshots) if isinstance(self._detect, SourceCounter) else None
        setup, program = self._on(found.noise_support if found else None)
        solution = program.fit(R)
        findings = solution if isinstance(solution, Findings) else Findings(setup.grid_deg, *solution)
        peaks = findings.sources
        if isinstance(self._detect, Detect):
            found = self._detect(R, snapshots, lambda: peaks)
        counted = None if setup.sources else found
        if counted:
            kept = confirmed(setup, peaks, counted.angles_deg)
        else:
            kept = np.arange(len(peaks.power))[: setup.sources]
            findings.guesses = guesses(
                beam_strengths(setup, R, setup.steer(peaks.angles_deg[kept])), snapshots
            )
        findings.sources = Peaks(peaks.angles_deg[kept], peaks.power[kept])
        if counted:
            findings.counted_by(counted)
        if findings.source_covariance is not None:
            findings.source_covariance = findings.source_covariance[kept][:, kept]
        elif counted and np.triu(counted.source_covariance, 1).any():
            findings.notes += ("the sources are correlated, which biases this method; use auto or two-step",)
        if findings.noise_covariance is None:
            A = setup.steer(peaks.angles_deg)
            findings.noise_covariance = (R - (A * peaks.power) @ A.conj().T) * setup.support
        return findings

    def _on(self, support: Bools | None) -> tuple[Setup, Program]:
        if support is None:
            return self._first
        if (key := support.tobytes()) not in self._by_support:
            self._by_support[key] = self._first
            with suppress(SetupError):  # it leaves too few entries for the count or the weight that was given
                setup = self._setup.with_noise(support)
                self._by_support[key] = setup, self._build(setup)
        return self._by_support[key]
