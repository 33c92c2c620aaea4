"""From a stack whose channels are all alive to sources, with their levels and errors."""

import numpy as np

from doastream.estimation.levels import LEAST_NOISE, decibels
from doastream.estimation.options import Method, Solver
from doastream.estimation.result import Result, Source, Spectrum
from doastream.estimation.wideband.background import Background
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.diagnosis import diagnose, noise_model, off_horizon, shortfall, unreported
from doastream.estimation.wideband.evidence import errors_deg
from doastream.estimation.wideband.floor import settle
from doastream.estimation.wideband.model import Model, Waves, adjoint, diagonals
from doastream.estimation.wideband.search import complete, search
from doastream.estimation.wideband.spaces import space_of
from doastream.estimation.wideband.spectra import Classical, StackedSocp
from doastream.model.types import Complexes, Floats, read_only


class Finder:
    def __init__(
        self, band: Band, method: Method, lam: float, solver: Solver, background: Background | None
    ) -> None:
        self._background = background
        self.band, self._method, self._space = band, method, space_of(band)
        self.warnings = band.warnings + self._space.warnings
        self._scanner: StackedSocp | Classical | None = None
        if method != "auto":
            self._scanner = StackedSocp(band, lam, solver) if method == "socp" else Classical(band, method)

    def reset(self) -> None:
        if self._scanner is not None:
            self._scanner.reset()

    def find(self, R: Complexes, plain: Complexes | None, snapshots: float | None) -> Result:
        band, space, stated = self.band, self._space, snapshots
        model = Model(band, space, R, self._background)
        if snapshots is not None and self._background is not None:
            # Where the reference has a shape, its sampling error adds to that of the data.
            snapshots = 1 / (1 / snapshots + (1 - model.plain.mean()) / self._background.snapshots)
        found, rivals = search(model, snapshots, band.max_sources)
        settled = settle(model, found, rivals, snapshots, band.max_sources)
        supported = settled.waves
        waves = complete(model, supported, band.sources or 0)
        power, noise = self._levels(model, waves, R, plain)
        guessed = np.arange(len(power)) >= len(supported.share)
        kept = np.lexsort((-power, guessed))
        kept = kept[space.wanted(waves.places)[kept]][: band.sources]
        kept = kept[np.argsort(-power[kept])]
        angles = band.sector.confine(space.angles_deg(waves.places[kept]))
        elevations, errors = space.elevations_deg(waves.places[kept]), np.full((2, len(power)), np.nan)
        fit, status, total = diagnose(model, settled, snapshots), None, _bin_powers(R).sum()
        notes = unreported(space, supported) + fit.causes
        if self._scanner is not None:
            notes += off_horizon(self._method, angles[~guessed[kept]], elevations[~guessed[kept]])
            elevations = np.full(len(kept), np.nan)
            coherence = model.unwhitened
            if model.known is not None:
                coherence = model.known.removed(coherence) / model.unit[:, None, None]
            spectrum, angles, status = self._scanner.scan(coherence, angles)
            spectrum = spectrum * total
        else:
            spectrum = _on_grid(band, angles, power[kept])
            if snapshots is not None and len(kept):
                errors = np.where(
                    guessed, np.nan, errors_deg(model, waves, rivals, snapshots, settled.mismatch)
                )
        floor = max(float(noise.trace().real) / len(noise), LEAST_NOISE * total)
        sources = _sources(np.vstack([angles, elevations, errors[:, kept]]), power[kept], floor)
        notes += shortfall(band.sources, int((~guessed[kept]).sum()), len(kept), len(sources))
        shown = Spectrum(band.reported_grid_deg, read_only(spectrum))
        return Result(
            sources,
            shown,
            self._method,
            stated,
            status,
            notes,
            read_only(noise),
            fit=fit,
            noise_model=noise_model(band, model, supported),
        )

    def _levels(
        self, model: Model, waves: Waves, R: Complexes, plain: Complexes | None
    ) -> tuple[Floats, Complexes]:
        """Each wave's power over the band, and the covariance of all the rest."""
        if plain is not None and len(waves.share):
            model = Model(self.band, self._space, plain, self._background)
            waves = model.at(waves.places)
        R = R if plain is None else plain
        shares = np.maximum(waves.shares * model.unit[:, None], 1e-6)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
        a = self._space.steering(waves.places) * np.sqrt(shares[..., None] * diagonals(R)[:, None])
        values, vectors = np.linalg.eigh((R - a.swapaxes(1, 2) @ a.conj()).sum(axis=0))
        return _bin_powers(R) @ shares, (vectors * np.maximum(values, 0)) @ adjoint(vectors)


def _sources(readings_deg: Floats, power: Floats, noise: float) -> tuple[Source, ...]:
    """The rows are angle, elevation and their errors. NaN marks what was not placed, or is not known."""
    readings = ([None if np.isnan(x) else x for x in column] for column in readings_deg.T.tolist())
    return tuple(
        Source(angle % 360 % 360, decibels(p), std, decibels(p / noise), elevation, elevation_std)
        for (angle, elevation, std, elevation_std), p in zip(readings, power.tolist(), strict=True)
        if angle is not None
    )


def _bin_powers(R: Complexes) -> Floats:
    return np.asarray(diagonals(R).mean(axis=1))


def _on_grid(band: Band, angles_deg: Floats, power: Floats) -> Floats:
    """Each source shared between its two grid neighbours, as the SOCP would show it."""
    apart = np.abs(band.sector.offset(band.grid_deg[:, None], angles_deg))
    return np.asarray(np.maximum(1 - apart / (band.grid_deg[1] - band.grid_deg[0]), 0) @ power)
