"""From a stack whose channels are all alive to sources, with their levels and errors."""

from collections.abc import Sequence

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
from doastream.estimation.wideband.search import ReferenceModel, complete, search, with_expected
from doastream.estimation.wideband.spectra import Classical, StackedSocp
from doastream.estimation.wideband.subspace import SubspaceFit, subspace_fit
from doastream.estimation.wideband.tone_fit import ToneFit
from doastream.estimation.wideband.tones import find_tones
from doastream.model.array import unit_vectors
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
        expected: Sequence[Source] = (),
    ) -> Result:
        """`auto` stops searching in time to end within the budget."""
        limits = given(tuning.time_budget_s), given(tuning.work_limit)
        budget = Budget(*limits) if self._scanner is None else Budget()
        with budget.running(_SEARCH_SHARE):
            result = self._found(R, plain, snapshots, cells, budget, expected)
            # A sound whose onset was missed is absent from R. It still counts if it is the loudest there is.
            if plain is not None and all(source.guess for source in result.sources):
                plain = plain * (R != 0)  # bins that hold only leakage stay out
                if np.abs(plain - R).sum() <= np.abs(plain).sum() / 2:
                    return result
                again = self._found(plain, None, snapshots, None, budget)
                if again.sources and (again.sources[0].snr_db or 0) > 0:
                    return again
        return result

    def _found(
        self,
        R: Complexes,
        plain: Complexes | None,
        snapshots: float | None,
        cells: Cells | None,
        budget: Budget,
        expected: Sequence[Source] = (),
    ) -> Result:
        band, manifold, reference = self.band, self._manifold, self._reference
        whole = R if plain is None else plain
        tones = find_tones(R, whole, band.wavenumbers, snapshots, reference, cells)
        broadband = R
        if tones:
            is_broad = ~np.any([tone.bins for tone in tones], axis=0)
            broadband, cells = R * is_broad[:, None, None], cells and cells[is_broad[cells.bins]]
        model = CoherenceModel(band, manifold, broadband, reference, budget)
        checked, fit, estimates = self._searched(model, snapshots, expected)
        if cells is not None and self._scanner is None and fit and fit.good and budget.permits():
            estimates = separated(model, estimates, cells)
        power, noise, broad = np.zeros(0), whole.sum(axis=0), len(estimates.directions)
        if broad:
            power, signals = model.levels(estimates.directions, whole)
            noise = noise - signals
        if tones:
            estimates, power, broad = ToneFit(band, manifold, tones).joined(estimates, power)
            noise = noise - sum(tone.covariance for tone in tones)
        values, vectors = np.linalg.eigh(noise)
        noise, supported = (vectors * np.maximum(values, 0)) @ adjoint(vectors), len(power)
        notes = unreported(manifold, estimates.directions) + (fit.causes if fit else ()) + estimates.notes
        directions, errors, _ = _with_guesses(model, estimates, band.sources or 0)
        if len(directions) > supported:
            power = np.append(power, model.levels(directions, whole)[0][supported:])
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
        self, model: CoherenceModel, snapshots: float | None, expected: Sequence[Source]
    ) -> tuple[SubspaceFit, Fit | None, Estimates]:
        band, reference = self.band, self._reference
        if snapshots is not None and reference is not None:
            # Where the reference has a shape, its sampling error adds to that of the data.
            snapshots = 1 / (1 / snapshots + (1 - model.plain.mean()) / reference.snapshots)
        found, rejected = search(model, snapshots, band.max_sources, self._reference_model)
        if expected:
            angles = np.radians([(source.angle_deg, source.elevation_deg or 0.0) for source in expected]).T
            directions = self._manifold.nearest(unit_vectors(angles[0], angles[1]).T)
            found = with_expected(model, found, directions, snapshots, band.max_sources)
        checked = subspace_fit(model, found, rejected, snapshots, band.max_sources)
        # What a search that was cut short leaves unexplained says nothing about the array.
        fit = None if model.budget.truncated else diagnose(model, checked, snapshots)
        return checked, fit, _with_errors(model, checked, rejected, snapshots)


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
    if not count or model.manifold.in_sector(estimates.directions).sum() >= count:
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
