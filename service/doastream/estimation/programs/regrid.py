"""Reading sources from a source covariance on a grid, and choosing the fine grid around them.

Nearness is measured along the curve that the steering vector traces, in radians. A beam is about 2 wide
by that measure, on any array and in any direction, even towards the ends of a line.
"""

from typing import NamedTuple

import numpy as np

from doastream.errors import SetupError
from doastream.estimation.programs.grouping import REACH, alignment, group, merged
from doastream.estimation.setup import Setup
from doastream.model.types import Complexes, Floats, Indices

MAX_POINTS = 500
"""On either grid: the programs' unknowns, and their time, grow as its square."""


class Grid(NamedTuple):
    angles_deg: Floats
    arc: Floats
    steering: Complexes
    points: Indices
    """Each angle's place among all the directions at this step."""


class Clusters(NamedTuple):
    """Strongest first."""

    angles_deg: Floats
    covariance: Complexes
    spread: Floats
    """Along the curve: zero for one source, half their distance for two equal ones."""

    @property
    def power(self) -> Floats:
        return np.asarray(self.covariance.diagonal().real.copy())


class Regridder:
    def __init__(self, setup: Setup, coarse_step_deg: float, fine_step_deg: float, span_deg: float) -> None:
        sector = self._sector = setup.sector
        _check(sector.width_deg, coarse_step_deg, fine_step_deg, span_deg)
        self._setup, self._span_deg = setup, span_deg
        self._fine_deg = sector.grid(fine_step_deg)
        self._table_deg = np.linspace(sector.low_deg, sector.high_deg, 2001)
        self._table_arc = np.concatenate([[0], np.cumsum(_steps(setup, self._table_deg))])
        self._fine_arc = self._arc(self._fine_deg)
        angles = sector.grid(coarse_step_deg)
        self.coarse = self._grid(angles, np.arange(len(angles)))
        self._coarse_step = float(np.diff(self.coarse.arc).max())
        self._fine_step = self._coarse_step * fine_step_deg / coarse_step_deg

    def around(self, angles_deg: Floats, spreads: Floats) -> Grid:
        """The fine points near these clusters, in their order, as far as MAX_POINTS allows."""
        chosen = np.zeros(len(self._fine_deg), dtype=bool)
        for angle, spread in zip(angles_deg, spreads, strict=True):
            wider = chosen | (np.abs(self._sector.offset(self._fine_deg, angle)) <= self._span_deg)
            # Two close sources make one wide cluster, and its patch has to hold both.
            wider |= np.abs(self._offset(self._fine_arc, self._arc(angle))) <= min(1.5 * spread, REACH)
            if chosen.any() and wider.sum() > MAX_POINTS:
                break
            chosen = wider
        points = chosen.nonzero()[0]
        return self._grid(self._fine_deg[points], points)

    def adjusted(self, grid: Grid, kept_deg: Floats, clear_deg: Floats) -> Grid | None:
        """A better fine grid, or None: patches that hold none of `kept_deg` go, and those in which one of
        `clear_deg` ended near the edge grow. The answer then owes little to the rough coarse fit."""
        patch = np.concatenate([[0], np.cumsum(np.diff(grid.points) > 1)])
        if self._sector.cyclic and grid.points[-1] - grid.points[0] == len(self._fine_deg) - 1:
            patch[patch == patch[-1]] = 0
        homes = np.abs(self._sector.offset(grid.angles_deg, kept_deg[:, None])).argmin(axis=1)
        chosen = np.zeros(len(self._fine_deg), dtype=bool)
        chosen[grid.points] = (patch[:, None] == patch[homes]).any(axis=1)
        apart = np.abs(self._sector.offset(self._fine_deg, clear_deg[:, None]))
        cramped = ((apart <= self._span_deg / 3) & ~chosen).any(axis=1)
        points = (chosen | (apart[cramped] <= 2 * self._span_deg).any(axis=0)).nonzero()[0]
        if not 0 < len(points) <= MAX_POINTS or np.array_equal(points, grid.points):
            return None
        return self._grid(self._fine_deg[points], points)

    def spectrum(self, coarse_power: Floats, fine: Grid, fine_power: Floats) -> tuple[Floats, Floats]:
        """Angles and powers over the whole sector: the fine points, and the coarse ones elsewhere."""
        step_deg = self._fine_deg[1] - self._fine_deg[0]
        apart = np.abs(self._sector.offset(self.coarse.angles_deg[:, None], fine.angles_deg))
        outside = apart.min(axis=1) > 0.51 * step_deg
        angles = np.concatenate([self.coarse.angles_deg[outside], fine.angles_deg])
        order = np.argsort(angles)
        return angles[order], np.concatenate([coarse_power[outside], fine_power])[order]

    def clusters(self, grid: Grid, P: Complexes) -> Clusters:
        """P as a few sources.

        To first order a cluster's block of P is one source, with the block's sum for its power, at the
        mean of its points weighted by the rows' sums. Unlike diag(P), those sums are fixed by the fit.
        """
        power = np.maximum(P.diagonal().real, 0)
        if not power.any():
            return Clusters(np.zeros(0), np.zeros((0, 0), dtype=complex), np.zeros(0))
        offset = self._offset(grid.arc[:, None], grid.arc)
        step = self._coarse_step if grid is self.coarse else self._fine_step
        seeds, belongs = merged(*group(np.abs(offset), power, step), offset, grid.steering, P)
        phases = alignment(grid.steering, grid.steering[:, seeds]) * belongs
        rows = (phases.conj() * (P @ phases)).real
        total = np.maximum(rows.sum(axis=0), 1e-30)
        away = offset[:, seeds] * belongs
        shift = np.clip((rows * away).sum(axis=0) / total, away.min(axis=0), away.max(axis=0))
        slope = phases * (away - shift)
        spread = np.sqrt(np.abs((slope.conj() * (P @ slope)).sum(axis=0)) / total)
        arc = grid.arc[seeds] + shift
        if self._sector.cyclic:
            arc %= self._table_arc[-1]
        angles = self._sector.confine(np.interp(arc, self._table_arc, self._table_deg))
        phases = alignment(grid.steering, self._setup.steer(angles)) * belongs
        covariance = phases.conj().T @ P @ phases
        total = covariance.diagonal().real
        order = np.argsort(-total)[: np.count_nonzero(total > 1e-5 * total.max())]
        covariance = covariance[np.ix_(order, order)]
        return Clusters(angles[order], (covariance + covariance.conj().T) / 2, spread[order])

    def _grid(self, angles_deg: Floats, points: Indices) -> Grid:
        return Grid(angles_deg, self._arc(angles_deg), self._setup.steer(angles_deg), points)

    def _arc(self, angles_deg: Floats) -> Floats:
        return np.asarray(np.interp(angles_deg, self._table_deg, self._table_arc))

    def _offset(self, arc: Floats, origin: Floats) -> Floats:
        length, difference = self._table_arc[-1], arc - origin
        return difference - length * np.rint(difference / length) if self._sector.cyclic else difference


def _steps(setup: Setup, angles_deg: Floats) -> Floats:
    """How far the steering vector turns from each of these close angles to the next."""
    if setup.response is None:
        turn = np.radians(angles_deg)
        paths = setup.array.frame_m[:, :2] @ np.diff([np.cos(turn), np.sin(turn)]) / setup.wavelength_m
        return np.asarray(2 * np.pi * paths.std(axis=0))
    A = setup.steer(angles_deg)
    before, after = A[:, :-1], A[:, 1:]
    across = after - before * (before.conj() * after).mean(axis=0)
    return np.asarray(np.sqrt((np.abs(across) ** 2).mean(axis=0)) + 1e-12)  # the arc must keep growing


def _check(width_deg: float, coarse_step_deg: float, fine_step_deg: float, span_deg: float) -> None:
    if width_deg / coarse_step_deg > MAX_POINTS:
        raise SetupError(
            f"a coarse step of {coarse_step_deg:.3g} degrees makes more than {MAX_POINTS} grid points, too "
            f"many for correlated sources; narrow the sector to {MAX_POINTS * coarse_step_deg:.3g} degrees, "
            "raise coarse_step_deg or use the method socp"
        )
    if not coarse_step_deg / 50 <= fine_step_deg <= coarse_step_deg:
        raise SetupError(
            f"fine_step_deg is {fine_step_deg:g}; with a coarse step of {coarse_step_deg:.3g} degrees, "
            f"keep it within {coarse_step_deg / 50:.3g} to {coarse_step_deg:.3g}"
        )
    if not fine_step_deg <= span_deg <= 100 * fine_step_deg:
        raise SetupError(
            f"fine_span_deg is {span_deg:g}; with a fine step of {fine_step_deg:.3g} degrees, keep it within "
            f"{fine_step_deg:.3g} to {100 * fine_step_deg:.3g}"
        )
