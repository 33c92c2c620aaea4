"""From a stack whose channels are all alive to sources, with their levels and errors."""

import numpy as np

from doastream.estimation.levels import LEAST_NOISE, decibels
from doastream.estimation.options import Method, Solver
from doastream.estimation.result import Fit, Result, Source, Spectrum
from doastream.estimation.tuning import Tuning, given
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.clustering import separated
from doastream.estimation.wideband.diagnosis import diagnose, noise_model, off_horizon, shortfall, unreported
from doastream.estimation.wideband.estimates import Estimates
from doastream.estimation.wideband.evidence import errors_deg
from doastream.estimation.wideband.manifold import manifold_of
from doastream.estimation.wideband.model import CoherenceModel, WaveFit, adjoint, diagonals
from doastream.estimation.wideband.search import ReferenceModel, complete, search
from doastream.estimation.wideband.spectra import Classical, StackedSocp
from doastream.estimation.wideband.subspace import SubspaceFit, subspace_fit
from doastream.estimation.wideband.tone_fit import ToneFit
from doastream.estimation.wideband.tones import find_tones
from doastream.model.cells import Cells
from doastream.model.reference import Reference
from doastream.model.types import Bools, Complexes, Floats, read_only
from doastream.solvers.splitting import Budget
from doastream.solvers.status import SolverStatus

# The rest of the budget is kept for the error bars and the levels.
_SEARCH_SHARE = 0.6


class Localiser:
    def __init__(
        self, band: Band, method: Method, lam: float, solver: Solver, reference: Reference | None
    ) -> None:
        self._reference = reference
        self.band, self._method, self._manifold = band, method, manifold_of(band)
        self._reference_model: ReferenceModel | None = None
        if reference is not None:
            self._reference_model = ReferenceModel(
                CoherenceModel(band, self._manifold, reference.covariance), reference.snapshots
            )
        self.warnings = band.warnings + self._manifold.warnings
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
        budget = Budget(*limits) if self._scanner is None else Budget()
        with budget.running(_SEARCH_SHARE):
            return self._found(R, plain, snapshots, cells, budget)

    def _found(
        self,
        R: Complexes,
        plain: Complexes | None,
        snapshots: float | None,
        cells: Cells | None,
        budget: Budget,
    ) -> Result:
        band, manifold, reference = self.band, self._manifold, self._reference
        whole = R if plain is None else plain
        tones = find_tones(R, whole, band.wavenumbers, snapshots, reference)
        model = CoherenceModel(
            band, manifold, R if tones is None else R * ~tones.bins[:, None, None], reference, budget
        )
        checked, fit, estimates = self._searched(model, snapshots)
        if cells is not None and self._scanner is None and fit and fit.good and budget.permits():
            estimates = separated(
                model, estimates, cells if tones is None else cells[~tones.bins[cells.bins]]
            )
        broad = len(estimates.directions)
        if tones is not None:
            estimates = ToneFit(band, manifold, tones).added_to(estimates)
        supported = len(estimates.directions)
        notes = unreported(manifold, estimates.directions) + (fit.causes if fit else ()) + estimates.notes
        directions, errors, _ = _with_guesses(model, estimates, band.sources or 0)
        power, noise = self._levels(model if whole is R and tones is None else None, directions, whole)
        guessed = np.arange(len(power)) >= supported
        kept = np.lexsort((-power, guessed))
        kept = kept[manifold.in_sector(directions)[kept]][: band.sources]
        kept = kept[np.argsort(-power[kept])]
        angles = band.sector.confine(manifold.angles_deg(directions[kept]))
        elevations, status, total = manifold.elevations_deg(directions[kept]), None, _bin_powers(R).sum()
        is_tone = (kept >= broad) & ~guessed[kept]
        if self._scanner is None:
            spectrum = _on_grid(band, angles, power[kept])
            status = _cut_short(budget, checked.waves) if budget.truncated else None
        else:
            scanned = ~guessed[kept] & ~is_tone
            notes += off_horizon(self._method, angles[scanned], elevations[scanned])
            elevations = np.full(len(kept), np.nan)
            stack = model.foreground(checked.waves)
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
        named = noise_model(band, model, checked.waves)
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

    def _searched(
        self, model: CoherenceModel, snapshots: float | None
    ) -> tuple[SubspaceFit, Fit | None, Estimates]:
        band, reference = self.band, self._reference
        if snapshots is not None and reference is not None:
            # Where the reference has a shape, its sampling error adds to that of the data.
            snapshots = 1 / (1 / snapshots + (1 - model.plain.mean()) / reference.snapshots)
        found, rejected = search(model, snapshots, band.max_sources, self._reference_model)
        checked = subspace_fit(model, found, rejected, snapshots, band.max_sources)
        # What a search that was cut short leaves unexplained says nothing about the array.
        fit = None if model.budget.truncated else diagnose(model, checked, snapshots)
        return checked, fit, _with_errors(model, checked, rejected, snapshots)

    def _levels(
        self, model: CoherenceModel | None, directions: Floats, R: Complexes
    ) -> tuple[Floats, Complexes]:
        """Each wave's power over the band, and the covariance of all the rest. `model` is R's, if at hand."""
        if not len(directions):
            return np.zeros(0), R.sum(axis=0)
        model = model or CoherenceModel(self.band, self._manifold, R, self._reference)
        waves = model.at(directions)
        shares = np.maximum(waves.shares * model.unit[:, None], 1e-6)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
        a = self._manifold.steering(waves.directions) * np.sqrt(shares[..., None] * diagonals(R)[:, None])
        values, vectors = np.linalg.eigh((R - a.swapaxes(1, 2) @ a.conj()).sum(axis=0))
        return _bin_powers(R) @ shares, (vectors * np.maximum(values, 0)) @ adjoint(vectors)


def _cut_short(budget: Budget, waves: WaveFit) -> SolverStatus:
    detail = f"{budget.limit} ended the search, so sources may be missing or misplaced; raise it"
    return SolverStatus(False, len(waves.share), waves.cost, detail, truncated=True)


def _with_errors(
    model: CoherenceModel, checked: SubspaceFit, rejected: list[WaveFit], snapshots: float | None
) -> Estimates:
    directions = checked.waves.directions
    if snapshots is None or not len(directions):
        return Estimates(directions, np.full((2, len(directions)), np.nan))
    return Estimates(directions, errors_deg(model, checked.waves, rejected, snapshots, checked.mismatch))


def _with_guesses(model: CoherenceModel, estimates: Estimates, count: int) -> Estimates:
    """Until the sector holds `count`. The supported sources stay where they are."""
    if model.manifold.in_sector(estimates.directions).sum() >= count:
        return estimates
    guesses = complete(model, model.at(estimates.directions), count).directions[len(estimates.directions) :]
    return estimates.joined(Estimates(guesses, np.full((2, len(guesses)), np.nan)))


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
