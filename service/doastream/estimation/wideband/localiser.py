"""From a stack whose channels are all alive to sources, with their levels and errors."""

import numpy as np

from doastream.estimation.levels import LEAST_NOISE, decibels
from doastream.estimation.options import Method, Solver
from doastream.estimation.result import Fit, Result, Source, Spectrum
from doastream.estimation.tuning import Tuning, given
from doastream.estimation.wideband.allowance import Allowance
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.clustering import separated
from doastream.estimation.wideband.diagnosis import diagnose, noise_model, off_horizon, shortfall, unreported
from doastream.estimation.wideband.estimates import Placed
from doastream.estimation.wideband.evidence import errors_deg
from doastream.estimation.wideband.model import Model, Waves, adjoint, diagonals
from doastream.estimation.wideband.reference import Background
from doastream.estimation.wideband.search import Alone, complete, search
from doastream.estimation.wideband.spaces import space_of
from doastream.estimation.wideband.spectra import Classical, StackedSocp
from doastream.estimation.wideband.subspace import Settled, settle
from doastream.estimation.wideband.tone_fit import ToneFit
from doastream.estimation.wideband.tones import find_tones
from doastream.model.cells import Cells
from doastream.model.types import Bools, Complexes, Floats, read_only
from doastream.solvers.status import SolverStatus

# The rest of the budget is kept for the error bars and the levels.
_SEARCH_SHARE = 0.6


class Finder:
    def __init__(
        self, band: Band, method: Method, lam: float, solver: Solver, background: Background | None
    ) -> None:
        self._background = background
        self.band, self._method, self._space = band, method, space_of(band)
        self._alone: Alone | None = None
        if background is not None:
            self._alone = Alone(Model(band, self._space, background.covariances), background.snapshots)
        self.warnings = band.warnings + self._space.warnings
        self._scanner: StackedSocp | Classical | None = None
        if method != "auto":
            self._scanner = StackedSocp(band, lam, solver) if method == "socp" else Classical(band, method)

    def reset(self) -> None:
        if self._scanner is not None:
            self._scanner.reset()

    def find(
        self,
        R: Complexes,
        plain: Complexes | None,
        snapshots: float | None,
        cells: Cells | None,
        tuning: Tuning,
    ) -> Result:
        """`auto` stops searching in time to end within the budget."""
        limits = given(tuning.time_budget_s), given(tuning.work_limit)
        allowance = Allowance(*limits) if self._scanner is None else Allowance()
        with allowance.running(_SEARCH_SHARE):
            return self._found(R, plain, snapshots, cells, allowance)

    def _found(
        self,
        R: Complexes,
        plain: Complexes | None,
        snapshots: float | None,
        cells: Cells | None,
        allowance: Allowance,
    ) -> Result:
        band, space, background = self.band, self._space, self._background
        whole = R if plain is None else plain
        tones = find_tones(R, whole, band.wavenumbers, snapshots, background)
        model = Model(
            band, space, R if tones is None else R * ~tones.bins[:, None, None], background, allowance
        )
        settled, fit, placed = self._searched(model, snapshots)
        if cells is not None and self._scanner is None and fit and fit.good and allowance.permits():
            placed = separated(model, placed, cells if tones is None else cells[~tones.bins[cells.bins]])
        broad = len(placed.places)
        if tones is not None:
            placed = ToneFit(band, space, tones).added_to(placed)
        supported = len(placed.places)
        notes = unreported(space, placed.places) + (fit.causes if fit else ()) + placed.notes
        places, errors, _ = _with_guesses(model, placed, band.sources or 0)
        power, noise = self._levels(model if whole is R and tones is None else None, places, whole)
        guessed = np.arange(len(power)) >= supported
        kept = np.lexsort((-power, guessed))
        kept = kept[space.wanted(places)[kept]][: band.sources]
        kept = kept[np.argsort(-power[kept])]
        angles = band.sector.confine(space.angles_deg(places[kept]))
        elevations, status, total = space.elevations_deg(places[kept]), None, _bin_powers(R).sum()
        is_tone = (kept >= broad) & ~guessed[kept]
        if self._scanner is None:
            spectrum = _on_grid(band, angles, power[kept])
            status = _cut_short(allowance, settled.waves) if allowance.truncated else None
        else:
            scanned = ~guessed[kept] & ~is_tone
            notes += off_horizon(self._method, angles[scanned], elevations[scanned])
            elevations = np.full(len(kept), np.nan)
            stack = model.foreground(settled.waves)
            spectrum, angles[~is_tone], status = self._scanner.scan(stack, angles[~is_tone])
            spectrum = spectrum * _bin_powers(R)[model.used].sum()
            spectrum += _on_grid(band, angles[is_tone], power[kept[is_tone]])
        if self._scanner is not None or snapshots is None:
            errors = np.full_like(errors, np.nan)
        floor = max(float(noise.trace().real) / len(noise), LEAST_NOISE * total)
        sources = _sources(
            np.vstack([angles, elevations, errors[:, kept]]), power[kept], floor, guessed[kept]
        )
        notes += shortfall(band.sources, int((~guessed[kept]).sum()), len(kept), len(sources))
        shown = Spectrum(band.reported_grid_deg, read_only(spectrum))
        named = noise_model(band, model, settled.waves)
        return Result(
            sources,
            shown,
            self._method,
            snapshots,
            status,
            notes,
            read_only(noise),
            fit=fit,
            noise_model=named,
        )

    def _searched(self, model: Model, snapshots: float | None) -> tuple[Settled, Fit | None, Placed]:
        band, background = self.band, self._background
        if snapshots is not None and background is not None:
            # Where the reference has a shape, its sampling error adds to that of the data.
            snapshots = 1 / (1 / snapshots + (1 - model.plain.mean()) / background.snapshots)
        found, rivals = search(model, snapshots, band.max_sources, self._alone)
        settled = settle(model, found, rivals, snapshots, band.max_sources)
        # What a search that was cut short leaves unexplained says nothing about the array.
        fit = None if model.allowance.truncated else diagnose(model, settled, snapshots)
        return settled, fit, _placed(model, settled, rivals, snapshots)

    def _levels(self, model: Model | None, places: Floats, R: Complexes) -> tuple[Floats, Complexes]:
        """Each wave's power over the band, and the covariance of all the rest. `model` is R's, if at hand."""
        if not len(places):
            return np.zeros(0), R.sum(axis=0)
        model = model or Model(self.band, self._space, R, self._background)
        waves = model.at(places)
        shares = np.maximum(waves.shares * model.unit[:, None], 1e-6)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
        a = self._space.steering(waves.places) * np.sqrt(shares[..., None] * diagonals(R)[:, None])
        values, vectors = np.linalg.eigh((R - a.swapaxes(1, 2) @ a.conj()).sum(axis=0))
        return _bin_powers(R) @ shares, (vectors * np.maximum(values, 0)) @ adjoint(vectors)


def _cut_short(allowance: Allowance, waves: Waves) -> SolverStatus:
    detail = f"{allowance.limit} ended the search, so sources may be missing or misplaced; raise it"
    return SolverStatus(False, len(waves.share), waves.cost, detail, truncated=True)


def _placed(model: Model, settled: Settled, rivals: list[Waves], snapshots: float | None) -> Placed:
    places = settled.waves.places
    if snapshots is None or not len(places):
        return Placed(places, np.full((2, len(places)), np.nan))
    return Placed(places, errors_deg(model, settled.waves, rivals, snapshots, settled.mismatch))


def _with_guesses(model: Model, placed: Placed, count: int) -> Placed:
    """Until the sector holds `count`. The supported sources stay where they are."""
    if model.space.wanted(placed.places).sum() >= count:
        return placed
    guesses = complete(model, model.at(placed.places), count).places[len(placed.places) :]
    return placed.joined(Placed(guesses, np.full((2, len(guesses)), np.nan)))


def _sources(readings_deg: Floats, power: Floats, noise: float, guessed: Bools) -> tuple[Source, ...]:
    """The rows are angle, elevation and their errors. NaN marks what was not placed, or is not known."""
    readings = ([None if np.isnan(x) else x for x in column] for column in readings_deg.T.tolist())
    return tuple(
        Source(
            angle % 360 % 360, decibels(p), std, decibels(p / noise), elevation, elevation_std, guess=guess
        )
        for (angle, elevation, std, elevation_std), p, guess in zip(
            readings, power.tolist(), guessed.tolist(), strict=True
        )
        if angle is not None
    )


def _bin_powers(R: Complexes) -> Floats:
    return np.asarray(diagonals(R).mean(axis=1))


def _on_grid(band: Band, angles_deg: Floats, power: Floats) -> Floats:
    """Each source shared between its two grid neighbours, as the SOCP would show it."""
    apart = np.abs(band.sector.offset(band.grid_deg[:, None], angles_deg))
    return np.asarray(np.maximum(1 - apart / (band.grid_deg[1] - band.grid_deg[0]), 0) @ power)
