"""From an account of the data to the sources that are reported, with their error bars and notes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.reporting.account import Account
from doastream.estimation.auto.reporting.directions import Directions, directions
from doastream.estimation.auto.reporting.uncertainty import Z, elevations_deg, error_bars_deg, guess_bar_deg
from doastream.estimation.auto.sample import Sample
from doastream.estimation.phrases import dead_cause, left_out
from doastream.estimation.result import Fit
from doastream.estimation.setup import Setup
from doastream.model.types import Complexes, Floats, Indices


class Detection(NamedTuple):
    """Sources inside the sector, strongest first, in the units of the covariance given."""

    angles_deg: Floats
    source_covariance: Complexes
    std_deg: Floats | None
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
    ambiguous: bool = False
    """Whether a source could as well be somewhere else."""
    truncated: bool = False


class Verdict(NamedTuple):
    account: Account
    fit: Fit
    noise_model: str
    rival: Callable[[int], float | None]
    """Another turn at which a source of the account could as well be."""
    guesses: list[int]
    """The account's sources that only the user's count asked for."""
    meaningless: bool = False
    cautions: tuple[str, ...] = ()
    """Notes that matter only if the fit is good and sources are reported."""


class Reporter:
    def __init__(self, setup: Setup, manifold: Manifold, live: Indices, spared: tuple[int, ...]) -> None:
        self._setup, self._manifold, self._among_live = setup, manifold, np.ix_(live, live)
        self._dead = tuple(sorted(set(range(setup.array.size)) - {*live.tolist(), *spared}))
        low, high = setup.array.range_deg
        self._partial = setup.sector.width_deg < high - low and not setup.sector.cyclic

    def count(self, account: Account) -> int:
        """The sources in the sector, with none joined."""
        return len(self._in_sector(directions(self._manifold, account, join=False)).t)

    def report(self, verdict: Verdict, sample: Sample) -> Detection:
        setup, manifold, account, fit, notes = self._setup, self._manifold, verdict.account, verdict.fit, []
        found = directions(manifold, account, join=setup.sources is None)
        kept = self._in_sector(found)
        if any(kept.spread.tolist()):
            notes.append("a source is spread over an arc: it is scattered or moves, or is an unresolved pair")
        if len(kept.t) < len(found.t):
            notes.append("a source outside the sector was allowed for and is not reported")
        if sample.scarce:
            notes.append("there are fewer than two snapshots per element, so only strong sources are found")
        if self._dead:
            notes.append(left_out(self._dead))
            cause = dead_cause(self._dead)
            fit = replace(fit, good=False, dead_channels=self._dead, causes=(cause, *fit.causes[:1]))
        if setup.sources is None and verdict.meaningless:
            notes = [
                "the channels are correlated, but their phases fit no direction; calibrate the array, and "
                "check its channel order, geometry and noise support",
                *notes[len(notes) - bool(self._dead) :],
            ]
            kept = kept.take(np.arange(0))
        elif setup.sources:
            kept = kept.take(np.arange(len(kept.t))[: setup.sources])
        said, k = len(notes), kept.sources
        std_deg = self._error_bars(verdict, kept, notes) if sample.known else None
        ambiguous, guessed = len(notes) > said, [source in verdict.guesses for source in k.tolist()]
        if any(guessed):
            notes.append(
                f"the data supports {guessed.count(False)} of the {setup.sources} sources asked for; "
                "the rest are guesses"
            )
        elif fit.good and len(k):
            notes += verdict.cautions
        noise = account.W
        if len(noise) < len(setup.support):
            noise = np.zeros(setup.support.shape, dtype=complex)
            noise[self._among_live] = account.W
        elevation = bar = None
        if not manifold.line:
            std = np.where(guessed, np.inf, account.height_std[k])
            elevation, bar = elevations_deg(manifold, account.places[1, k], account.height_lean[k], std)
        return Detection(
            setup.sector.confine(manifold.angles_deg(kept.t)),
            kept.P,
            std_deg,
            noise,
            fit,
            tuple(notes),
            (),
            elevation,
            bar if sample.known else None,
            np.degrees(kept.spread),
            verdict.noise_model,
            ambiguous,
            sample.clock.truncated,
        )

    def _in_sector(self, found: Directions) -> Directions:
        """Those in the sector, or too near its edge to say, strongest first."""
        powers = found.powers.tolist()
        if not self._partial and powers == sorted(powers, reverse=True):
            return found
        order, manifold = (-found.powers).argsort(), self._manifold
        if self._partial:
            bars_deg = error_bars_deg(manifold, found.t, found.std)
            slack = np.minimum(2 * bars_deg, self._setup.beamwidth_deg / 4)
            order = order[manifold.inside(manifold.angles_deg(found.t), slack + 1e-6)[order]]
        return found.take(order)

    def _error_bars(self, verdict: Verdict, kept: Directions, notes: list[str]) -> Floats:
        manifold, places = self._manifold, verdict.account.places
        std_deg = error_bars_deg(manifold, kept.t, kept.std)
        for n, k in enumerate(kept.sources.tolist()):
            if k in verdict.guesses:
                std_deg[n] = max(std_deg[n], guess_bar_deg(manifold, places, k))
            elif (rival := verdict.rival(k)) is not None:
                here, there = manifold.angles_deg(np.array([places[0, k], rival])).tolist()
                std_deg[n] += abs((there - here + 180) % 360 - 180) / Z
                notes.append(f"the source at {here % 360:.1f} degrees could as well be at {there % 360:.1f}")
        return std_deg
