"""From the likely models to the sources that are reported, with their error bars and notes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.diagnosis import Diagnosis
from doastream.estimation.auto.fitted import Fitted
from doastream.estimation.auto.model import Family
from doastream.estimation.auto.sample import Sample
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
    sample: Sample | None = None
    """That of the channels which were used."""


class Reporter:
    def __init__(self, setup: Setup, family: Family, live: Indices, spared: tuple[int, ...]) -> None:
        self._setup, self._family, self._manifold, self._live = setup, family, family.manifold, live
        self._dead = tuple(sorted(set(range(setup.array.size)) - {*live.tolist(), *spared}))
        low, high = setup.array.range_deg
        self._partial = setup.sector.width_deg < high - low and not setup.sector.cyclic

    def count(self, fitted: Fitted) -> int:
        return sum(self._inside(fitted))

    def report(
        self, fits: list[Fitted], supported: Fitted | None, notes: list[str], truncated: bool
    ) -> Detection:
        """`fits` are the likely ones, best first. If `supported` is given, sources beyond its are guesses."""
        setup, manifold, best = self._setup, self._manifold, fits[0]
        diagnosis, guessed, inside = Diagnosis(best), _guesses(best, supported), self._inside(best)
        powers = [power * gain for power, gain in zip(best.powers, diagnosis.gains, strict=True)]
        order = sorted(range(len(powers)), key=lambda k: (guessed[k], -powers[k]))
        kept, t = [k for k in order if inside[k]][: setup.sources], [t for t, _ in best.directions]
        fit, spread_deg = diagnosis.fit(setup.noise_declared), _spread_deg(best)
        scrambled = diagnosis.scrambled() + best.sample.scrambled
        notes = notes + self._notes(best, any(spread_deg[k] for k in kept), not all(inside))
        if self._dead:
            causes = dead_cause(self._dead), *fit.causes[:2]
            fit = replace(fit, good=False, dead_channels=self._dead, causes=causes)
        if scrambled > _PLAUSIBLE and kept:
            notes.append(_NO_DIRECTION)
        rows = []
        for k in kept:
            posterior, angle = Posterior(fits, k, self._inside), manifold.angle_deg(t[k])
            bar = max(
                posterior.azimuth_bar_deg(scrambled), guess_bar_deg(manifold, t, k) if guessed[k] else 0
            )
            elevation = math.degrees(manifold.elevation(best.directions[k][1]))
            elevation_bar = 0 if manifold.line else posterior.elevation_bar_deg(guessed[k])
            rows.append((angle, bar, elevation, elevation_bar, spread_deg[k]))
            if posterior.elsewhere and posterior.elsewhere_share > _PLAUSIBLE:
                there = manifold.angle_deg(posterior.elsewhere[0])
                notes.append(f"the source at {angle % 360:.1f} degrees could as well be at {there % 360:.1f}")
        if (real := sum(not guessed[k] for k in kept)) < len(kept):
            notes.append(
                f"the data supports {real} of the {setup.sources} sources asked for; the rest are guesses"
            )
        if "correlation" in best.model.terms:
            P = (best.P * np.sqrt(np.outer(diagnosis.gains, diagnosis.gains)))[kept][:, kept]
        else:
            P = np.zeros((len(kept), len(kept)), dtype=complex)
            P.ravel()[:: len(kept) + 1] = [powers[k] for k in kept]
        noise, whole = best.W, len(self._live) == setup.array.size
        if not whole:
            noise = np.zeros(setup.support.shape, dtype=complex)
            noise[np.ix_(self._live, self._live)] = best.W
        angles, bars, elevations, elevation_bars, spreads = np.array(rows).reshape(-1, 5).T
        return Detection(
            setup.sector.confine(angles),
            P,
            bars,
            noise,
            fit,
            tuple(notes),
            tuple(int(self._live[k]) for k in diagnosis.deaf()),
            None if manifold.line else elevations,
            None if manifold.line else elevation_bars,
            spreads,
            best.model.noise_name,
            np.array([guessed[k] for k in kept], dtype=bool),
            best.model.noise_support if whole else None,
            truncated,
            best.sample,
        )

    def _inside(self, fitted: Fitted) -> list[bool]:
        """The sources that are in the sector, or too near its edge to say."""
        if not self._partial:
            return [True] * fitted.model.sources
        manifold, inside = self._manifold, []
        for (t, _), variance in zip(fitted.directions, fitted.uncertainty, strict=False):
            bar = azimuth_bar_deg(manifold, t, Z * math.sqrt(abs(variance)))
            slack = min(2 * bar, self._setup.beamwidth_deg / 4) + 1e-6
            inside.append(bool(manifold.inside(manifold.angle_deg(t), slack)))
        return inside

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


def _spread_deg(fitted: Fitted) -> list[float]:
    """Zero where the variance is under three of its standard errors, so that the source may be a point."""
    if at := fitted.model.terms.get("spread"):
        logs = zip(fitted.x[at], fitted.uncertainty[at], strict=True)
        return [math.degrees(math.exp(log / 2)) * (variance < 1 / 9) for log, variance in logs]
    return [0.0] * fitted.model.sources


def _guesses(fitted: Fitted, supported: Fitted | None) -> list[bool]:
    """The sources that are left when each of the supported ones has claimed its nearest."""
    left, distance = [supported is not None] * fitted.model.sources, fitted.model.family.manifold.distance
    for claimant in supported.directions if supported else ():
        if gaps := [(distance(claimant, each), k) for k, each in enumerate(fitted.directions) if left[k]]:
            left[min(gaps)[1]] = False
    return left
