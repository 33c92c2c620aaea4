"""From reported directions to errors. Every trial counts, whether or not it resolved the sources."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doastream.model.types import Bools, Floats

NOTHING_FOUND_DEG = 90.0
"""The error charged to each source when a trial reports no direction: half of a line's field of view."""


@dataclass(frozen=True, eq=False)
class Score:
    errors_deg: Floats
    """(trials, sources): from each source to the nearest reported direction."""
    resolved: Bools
    """Whether the count was right, and each source had a direction within half the sources' separation."""
    reported_deg: Floats
    """Every direction of every trial."""

    @property
    def trials(self) -> int:
        return len(self.resolved)

    @property
    def failures(self) -> int:
        return int(np.count_nonzero(~self.resolved))

    @property
    def bias_deg(self) -> Floats:
        return self.errors_deg.mean(axis=0)

    @property
    def rmse_deg(self) -> Floats:
        return np.sqrt((self.errors_deg**2).mean(axis=0))


def score(reports_deg: Sequence[Floats], truth_deg: Floats) -> Score:
    """`reports_deg` holds each trial's directions, in any order and any number."""
    errors = np.array([_errors(np.asarray(report, float), truth_deg) for report in reports_deg])
    counted = np.array([len(report) == len(truth_deg) for report in reports_deg])
    near = (np.abs(errors) < np.diff(np.sort(truth_deg)).min() / 2).all(axis=1)
    return Score(errors, counted & near, np.concatenate(reports_deg))


def pooled(per_source_deg: Floats) -> float:
    """One root mean square for all the sources."""
    return float(np.sqrt(np.mean(per_source_deg**2)))


def _errors(report_deg: Floats, truth_deg: Floats) -> Floats:
    offsets = report_deg[np.isfinite(report_deg)] - truth_deg[:, None]
    if not offsets.size:
        return np.full(len(truth_deg), NOTHING_FOUND_DEG)
    return offsets[np.arange(len(truth_deg)), np.abs(offsets).argmin(axis=1)]
