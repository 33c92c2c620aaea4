"""From the likely models to the sources that are reported, with their error bars and notes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.diagnosis import Diagnosis
from doastream.estimation.auto.fitted import Fitted
from doastream.estimation.auto.model import Family
from doastream.estimation.auto.uncertainty import Posterior, Z, azimuth_bar_deg, guess_bar_deg
from doastream.estimation.phrases import dead_cause, left_out
from doastream.estimation.result import Fit
from doastream.estimation.setup import Setup
from doastream.model.types import Bools, Complexes, Floats, Indices

# Another explanation is named in a note from these odds. The error bar then reaches it too.
_PLAUSIBLE = 0.05
_NO_DIRECTION = (
    "the phases fit no direction well: the echoes are strong, or the array needs calibrating or rewiring"
)


class Detection(NamedTuple):
    """Sources inside the sector, strongest first, in the units of the covariance given."""

    angles_deg: Floats
    source_covariance: Complexes
    std_deg: Floats
    noise_covariance: Complexes
    fit: Fit
    notes: tuple[str, ...]
    deaf_channels: tuple[int, ...] = ()
    """Channels that hold noise but hardly any of the sources, as with a loose cable."""
    elevation_deg: Floats | None = None
    elevation_std_deg: Floats | None = None
    spread_deg: Floats | None = None
    """Zero for a point."""
    noise_model: str | None = None
    guesses: Bools | None = None
    noise_support: Bools | None = None
    """The entries that were fitted, if every channel was used."""
    truncated: bool = False


class Reporter:
    def __init__(self, setup: Setup, family: Family, live: Indices, spared: tuple[int, ...]) -> None:
        self._setup, self._family, self._manifold, self._live = setup, family, family.manifold, live
        self._dead = tuple(sorted(set(range(setup.array.size)) - {*live.tolist(), *spared}))
        low, high = setup.array.range_deg
        self._partial = setup.sector.width_deg < high - low and not setup.sector.cyclic

    def count(self, fitted: Fitted) -> int:
        return int(self._inside(fitted).sum())

    def report(self, fits: list[Fitted], supported: Fitted | None) -> Detection:
        """`fits` are the likely ones, best first. If `supported` is given, sources beyond its are guesses."""
        setup, manifold, best = self._setup, self._manifold, fits[0]
        diagnosis, guessed, inside = Diagnosis(best), _guesses(best, supported), self._inside(best)
        order = np.lexsort((-diagnosis.P.diagonal().real, guessed))
        kept, (t, h) = order[inside[order]][: setup.sources], best.directions
        fit, spread_deg = diagnosis.fit(setup.noise_declared), _spread_deg(best)
        scrambled = diagnosis.scrambled() + best.sample.scrambled
        notes = self._notes(best, bool(spread_deg[kept].any()), not inside.all())
        if self._dead:
            causes = dead_cause(self._dead), *fit.causes[:2]
            fit = replace(fit, good=False, dead_channels=self._dead, causes=causes)
        if scrambled > _PLAUSIBLE and len(kept):
            notes.append(_NO_DIRECTION)
        bars, elevation_bars = np.zeros((2, len(kept)))
        for n, k in enumerate(kept.tolist()):
            posterior = Posterior(fits, k, self._inside)
            bars[n] = max(
                posterior.azimuth_bar_deg(scrambled), guess_bar_deg(manifold, t, k) if guessed[k] else 0
            )
            elevation_bars[n] = 0 if manifold.line else posterior.elevation_bar_deg(guessed[k])
            if posterior.elsewhere and posterior.elsewhere_share > _PLAUSIBLE:
                here, there = manifold.angles_deg(np.array([t[k], posterior.elsewhere[0]])) % 360
                notes.append(f"the source at {here:.1f} degrees could as well be at {there:.1f}")
        if guessed[kept].any():
            real = np.count_nonzero(~guessed[kept])
            notes.append(
                f"the data supports {real} of the {setup.sources} sources asked for; the rest are guesses"
            )
        noise = best.W
        if len(noise) < setup.array.size:
            noise = np.zeros(setup.support.shape, dtype=complex)
            noise[np.ix_(self._live, self._live)] = best.W
        return Detection(
            setup.sector.confine(manifold.angles_deg(t[kept])),
            diagnosis.P[kept][:, kept],
            bars,
            noise,
            fit,
            tuple(notes),
            tuple(self._live[diagnosis.deaf()].tolist()),
            None if manifold.line else np.degrees(manifold.elevations(h[kept])),
            None if manifold.line else elevation_bars,
            spread_deg[kept],
            best.model.noise_name,
            guessed[kept],
            self._family.noise.support(best.model.terms) if len(noise) == len(best.W) else None,
        )

    def _inside(self, fitted: Fitted) -> Bools:
        """The sources that are in the sector, or too near its edge to say."""
        manifold, t = self._manifold, fitted.directions[0]
        if not self._partial:
            return np.ones(len(t), dtype=bool)
        reaches = Z * np.sqrt(np.abs(fitted.uncertainty[: len(t)]))
        bars = np.array([azimuth_bar_deg(manifold, *each) for each in zip(t, reaches, strict=True)])
        return manifold.inside(
            manifold.angles_deg(t), np.minimum(2 * bars, self._setup.beamwidth_deg / 4) + 1e-6
        )

    def _notes(self, best: Fitted, spread: bool, outside: bool) -> list[str]:
        K, notes = best.model.sources, []
        if spread:
            notes.append("a source is spread over an arc: it is scattered or moves, or is an unresolved pair")
        if outside:
            notes.append("a source outside the sector was allowed for and is not reported")
        if best.sample.scarce:
            notes.append("there are fewer than two snapshots per element, so only strong sources are found")
        if self._dead:
            notes.append(left_out(self._dead))
        if max(self._family.most_sources, 2) <= K and not self._setup.sources:
            notes.append(
                f"this set-up can count no more than {K} sources; any more would shift these angles unseen"
            )
        return notes


def _spread_deg(fitted: Fitted) -> Floats:
    """Zero where the variance is under three of its standard errors, so that the source may be a point."""
    if at := fitted.model.terms.get("spread"):
        return np.asarray(np.degrees(np.exp(fitted.x[at] / 2)) * (fitted.uncertainty[at] < 1 / 9))
    return np.zeros(fitted.model.sources)


def _guesses(fitted: Fitted, supported: Fitted | None) -> Bools:
    """The sources that are left when each of the supported ones has claimed its nearest."""
    left = np.full(fitted.model.sources, supported is not None)
    if supported is not None and len(left):
        for apart in fitted.model.family.manifold.apart(supported.directions, fitted.directions):
            left[np.where(left, apart, np.inf).argmin()] = False
    return left
