"""The methods that `auto` is compared with: a spectrum's peaks, root-MUSIC, ESPRIT, or the user's own."""

from collections.abc import Sequence

import numpy as np

from doastream.errors import SetupError
from doastream.estimation import baselines
from doastream.estimation.auto.detection import confirmed
from doastream.estimation.auto.report import Detection
from doastream.estimation.counting import SourceCounter
from doastream.estimation.criteria import source_count
from doastream.estimation.findings import Algorithm, Findings, beam_strengths, guesses
from doastream.estimation.gridless import Esprit, RootMusic
from doastream.estimation.options import Method, SpectrumFunction, method_name
from doastream.estimation.peaks import Peaks, stacked_peaks
from doastream.estimation.setup import Setup, checked_sources
from doastream.model.types import Complexes, Floats, Indices


class ClassicalMethod(Algorithm):
    """Works on stacks of windows. `counter` gives the count if the set-up has neither it nor a criterion."""

    def __init__(
        self, setup: Setup, method: Method | SpectrumFunction, counter: SourceCounter | None
    ) -> None:
        self._setup, self._method, self._counter = setup, method, counter
        self._gridless = (
            RootMusic(setup) if method == "root-music" else Esprit(setup) if method == "esprit" else None
        )
        self._most = self._gridless.most_sources if self._gridless else setup.array.size - 1
        checked_sources(setup.sources, self._most)
        self._forms = baselines.QuadraticForms(setup.steering)

    def reset(self) -> None:
        if self._counter is not None:
            self._counter.reset()

    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        found = [] if self._counter is None else [self._counter(R, snapshots)]
        return self._find(R[None], [snapshots], found)[0]

    def find_many(self, R: Complexes, snapshots: Sequence[float | None]) -> list[Findings]:
        found = []
        if self._counter is not None:
            for window, count in zip(R, snapshots, strict=True):
                self._counter.reset()
                found.append(self._counter(window, count))
        return self._find(R, snapshots, found)

    def _find(
        self, R: Complexes, snapshots: Sequence[float | None], found: list[Detection]
    ) -> list[Findings]:
        setup, (values, vectors) = self._setup, np.linalg.eigh(R)
        if setup.criterion:
            counts = [source_count(setup.criterion, *each) for each in zip(values, snapshots, strict=True)]
        else:
            counts = [len(each.angles_deg) for each in found] or [setup.sources or 0] * len(R)
        ranks = np.clip(counts, 1, self._most)
        spectra = self._spectra(R, values, vectors, ranks)
        if self._gridless is not None:
            angles = [np.zeros(0)] * len(R)
            for rank in set(ranks.tolist()):
                windows = np.flatnonzero(ranks == rank)
                for k, row in zip(windows.tolist(), self._gridless(vectors[windows], rank), strict=True):
                    angles[k] = row[row == row][: counts[k]]  # NaN is outside the sector
        else:
            angles = [
                peaks.angles_deg[confirmed(setup, peaks, found[k].angles_deg) if found else slice(counts[k])]
                for k, peaks in enumerate(stacked_peaks(setup.grid_deg, spectra, setup.sector))
            ]
        sizes = [len(each) for each in angles]
        A, own = setup.steer(np.concatenate(angles)), R.repeat(sizes, axis=0)
        powers, strengths = baselines.bartlett(own, A.T[..., None]).ravel(), beam_strengths(setup, own, A)
        results, end = [], 0
        for k, size in enumerate(sizes):
            mine, end = slice(end, end + size), end + size
            order = (-powers[mine]).argsort()
            findings = Findings(setup.grid_deg, spectra[k], Peaks(angles[k][order], powers[mine][order]))
            if found:
                findings.counted_by(found[k])
            else:
                findings.guesses = guesses(strengths[mine], snapshots[k])
            if setup.criterion and size < counts[k]:
                findings.notes = (
                    f"{setup.criterion} counts {counts[k]} sources, and {size} could be placed",
                )
            results.append(findings)
        return results

    def _spectra(self, R: Complexes, values: Floats, vectors: Complexes, ranks: Indices) -> Floats:
        """(K, grid points). Root-MUSIC and ESPRIT, which have none of their own, show MUSIC's."""
        setup, method, M = self._setup, self._method, R.shape[1]
        if method == "bartlett":
            return np.asarray(np.maximum(self._forms(R), 0) / M**2)
        if method == "capon":
            return baselines.capon(values, vectors, self._forms)
        if callable(method):
            shapes = np.array(
                [
                    _checked(method(window.copy(), setup.steering, rank), method, len(setup.grid_deg))
                    for window, rank in zip(R, ranks.tolist(), strict=True)
                ]
            )
        else:
            shapes = baselines.music(vectors, ranks, self._forms)
        # These heights are no powers, so they are scaled to peak at the strongest beam's.
        shapes *= (self._forms(R).max(axis=1) / M**2 / np.maximum(shapes.max(axis=1), 1e-300))[:, None]
        return shapes


def _checked(returned: object, method: SpectrumFunction, points: int) -> Floats:
    """What the user's function returned, as a spectrum."""
    try:
        spectrum = np.asarray(returned).astype(complex, casting="same_kind").squeeze()
    except (TypeError, ValueError):
        fault = f"a {type(returned).__name__} that is no array of numbers"
    else:
        rounding = 1e-6 * np.abs(spectrum).max(initial=0)
        if spectrum.shape != (points,):
            fault = f"the shape {spectrum.shape}"
        elif not np.isfinite(spectrum).all():
            fault = "NaN or infinity"
        elif np.abs(spectrum.imag).max() > rounding:
            fault = "complex values"
        elif spectrum.real.min() < -rounding:
            fault = "negative values"
        else:
            return np.asarray(np.maximum(spectrum.real, 0))
    raise SetupError(
        f"the method {method_name(method)} returned {fault}; f(R, steering, count) must return a spectrum: "
        f"one finite, real height for each of steering's {points} columns, linear and not in decibels"
    )
