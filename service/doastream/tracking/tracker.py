"""Gives each source an identity, a smoothed direction and a rate. See docs/methods/tracking.md.

It has no clock of its own, so a run over a recording gives what the live service would.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy.optimize import linear_sum_assignment

from doastream.estimation.result import Source
from doastream.model.array import Array
from doastream.model.grid import Sector
from doastream.tracking.track import Coordinate, Track

MAX_TRACKS = 32
"""Past this the longest silent are forgotten. A source in the current result never is."""

# A source may join a track within this many standard deviations, kept between two limits in degrees.
_GATE = 4.0
_NARROW_GATE_DEG, _WIDE_GATE_DEG = 10.0, 30.0
# A track outlasts this many results without its source, however slow the feed.
_MISSES = 2
# Two tracks may share one source for this many hold times.
_MERGED_HOLDS = 4
# Costs are twice a negative log likelihood, with Student's tails because real angles have outliers.
_TAIL_FREEDOM = 8
_UNCONFIRMED_COST = 8.0
_UNMATCHED_COST = 1e6
_MOST_EXPECTED = 8
# Nobody keeps walking round an array at one rate for longer.
_TALKER_COAST_S = 3.0
_LEAST_FRESH = 1e-6
# The share by which a reported turn may be off.
_TURN_ERROR = 0.3
# Near the mirror a source may change sides unseen, so the odds on its side stay low enough to be overturned.
_SUREST_SIDE = 8.0


class _Followed(NamedTuple):
    track_id: int | None
    """None for a guess, which keeps its own angle and neither starts nor feeds a track."""
    smoothed_deg: float
    """At the time of the window's newest sample."""
    rate_deg_s: float | None
    """None until the track has seen two windows' worth of data."""


class Tracked(_Followed):
    """Unpacks as its three values. The elevation is reached by name only."""

    smoothed_elevation_deg: float | None = None
    """At the same time as `smoothed_deg`. None if the source has no elevation."""


class Tracker:
    """`hold_s` is how long a silent source keeps its identity. Ids count up from `first_id`.

    It is awaited where it was last heard, and where its motion would take it; `talkers` soon stand still.
    """

    def __init__(
        self,
        array: Array,
        wavelength_m: float,
        sector_deg: tuple[float, float] | None = None,
        *,
        hold_s: float = 3.0,
        first_id: int = 1,
        talkers: bool = False,
    ) -> None:
        self._sector = Sector.of(array, wavelength_m, sector_deg)
        self._turn_deg = self._sector.width_deg if self._sector.cyclic else 360.0
        self._beamwidth_deg = min(math.degrees(wavelength_m / array.aperture_m), 90.0)
        self._narrow_gate_deg = min(self._beamwidth_deg / 2, _NARROW_GATE_DEG)
        self._is_level = array.level
        self._mirror_deg = array.mirror_deg
        # The angle to a line that is not level is no azimuth, and does not follow a turn.
        self._turns = array.axis_deg is None or array.level
        self._turning_deg = 0.0
        # A talker who is mostly drowned is found only now and then, so a new track must outlast the gaps.
        self._hold_s, self._coast_s = hold_s, min(hold_s, _TALKER_COAST_S) if talkers else math.inf
        self._trial_s = self._coast_s if talkers else 0.0
        self.next_id = first_id
        self._tracks: list[Track] = []
        self._time_s = self._centre_s = -math.inf

    def __len__(self) -> int:
        return len(self._tracks)

    def expected(self) -> tuple[Source, ...]:
        """Where the established tracks last had a source, the most recent first."""
        tracks = sorted((track for track in self._tracks if track.rated), key=lambda track: -track.alive_s)
        return tuple(
            Source(
                t.angle.rest_deg % 360,
                t.power_db,
                elevation_deg=t.elevation.rest_deg if t.elevation else None,
            )
            for t in tracks[:_MOST_EXPECTED]
        )

    def update(
        self,
        sources: Sequence[Source],
        time_s: float,
        window_s: float = 0.0,
        *,
        turned_deg: float = 0.0,
        turning_deg: float = 0.0,
    ) -> list[Tracked]:
        """One entry for each of `sources`, found in the `window_s` seconds of data that end at `time_s`.

        The array has `turned_deg` clockwise from the last window's middle to this one's, and `turning_deg`
        from there to its end. Rates leave that out.
        """
        if time_s < self._time_s:  # another time base, on which the old tracks mean nothing
            self._tracks, self._time_s, self._centre_s = [], -math.inf, -math.inf
        detected = [source for source in sources if not source.guess]
        step_s = time_s - self._time_s
        fresh = max(step_s / window_s, _LEAST_FRESH) if step_s < window_s else 1.0
        # A window's angle belongs to its middle, so the filters run half a window behind.
        centre_s = max(time_s - window_s / 2, self._centre_s)
        self._tracks = [track for track in self._tracks if self._lives(track, time_s, window_s)]
        for track in self._tracks:
            for coordinate in track.coordinates:
                coordinate.motion.predict(centre_s - self._centre_s)
            if track.misses and time_s - track.alive_s > self._coast_s:
                track.stop()
            if turned_deg and self._turns:
                self._turn(track, turned_deg, detected)
        self._time_s, self._centre_s = time_s, centre_s
        self._turning_deg = turning_deg if self._turns else 0.0
        owners = iter(self._absorb(detected, fresh))
        return [
            Tracked(None, s.angle_deg, None) if s.guess else self._report(next(owners), s) for s in sources
        ]

    def _turn(self, track: Track, turned_deg: float, sources: Sequence[Source]) -> None:
        """A turn moves a source and its mirror image opposite ways, which tells the two apart."""
        here_deg, variance = track.angle.value_deg, (_TURN_ERROR * turned_deg) ** 2
        if self._mirror_deg is not None and sources:
            front, back = (
                min(
                    _surprise(
                        math.remainder(s.angle_deg - self._folded(here_deg + turn)[0], self._turn_deg),
                        track.angle.offset_variance(s.std_deg) + variance,
                    )
                    for s in sources
                )
                for turn in (turned_deg, -turned_deg)
            )
            track.front_odds = min(max(track.front_odds + (back - front) / 2, -_SUREST_SIDE), _SUREST_SIDE)
        there_deg, has_crossed = self._folded(here_deg + track.side * turned_deg)
        track.angle.move(there_deg - here_deg, variance, reverse=has_crossed)
        if has_crossed:
            track.front_odds = -track.front_odds

    def _folded(self, angle_deg: float) -> tuple[float, bool]:
        """The angle as the array would report it, and whether that is its mirror image."""
        if (mirror_deg := self._mirror_deg) is None:
            return angle_deg, False
        middle_deg = (self._sector.low_deg + self._sector.high_deg) / 2
        sides = (math.sin(math.radians(each - mirror_deg)) for each in (angle_deg, middle_deg))
        return (2 * mirror_deg - angle_deg, True) if math.prod(sides) < 0 else (angle_deg, False)

    def _lives(self, track: Track, time_s: float, window_s: float) -> bool:
        hold_s = window_s + (self._hold_s if track.confirmed else self._trial_s)
        return track.misses <= _MISSES or time_s - track.alive_s <= hold_s

    def _absorb(self, sources: Sequence[Source], fresh: float) -> list[Track]:
        """The track of each source, brought up to date."""
        matched = self._match(sources)
        silent = [track for track in self._tracks if track not in matched.values()]
        owners = []
        for n, source in enumerate(sources):
            if (track := matched.get(n)) is None:
                track = Track(self.next_id, source, self._time_s, self._beamwidth_deg / 20)
                self.next_id += 1
            elif not (silent and self._follow_merged(track, silent, source, fresh)):
                track.see(source, self._offset(source.angle_deg, track), self._time_s, fresh)
            owners.append(track)
        for track in silent:
            track.miss()
        silent.sort(key=lambda track: (not track.confirmed, -track.alive_s))
        merged = [track for track in self._tracks if track not in silent and track not in owners]
        self._tracks = owners + (merged + silent)[: max(MAX_TRACKS - len(owners), 0)]
        return owners

    def _match(self, sources: Sequence[Source]) -> dict[int, Track]:
        if not sources or not self._tracks:
            return {}
        moving = [[self._cost(source, track) for track in self._tracks] for source in sources]
        stopped = [track.stopped() if track.misses > _MISSES else None for track in self._tracks]
        costs = [
            [
                cost if other is None else min(cost, self._cost(source, other))
                for cost, other in zip(row, stopped, strict=True)
            ]
            for source, row in zip(sources, moving, strict=True)
        ]
        rows, columns = linear_sum_assignment(costs)
        pairs = [
            (n, k)
            for n, k in zip(rows.tolist(), columns.tolist(), strict=True)
            if costs[n][k] < _UNMATCHED_COST
        ]
        for n, k in pairs:
            if costs[n][k] < moving[n][k]:
                self._tracks[k].stop()
        return {n: self._tracks[k] for n, k in pairs}

    def _cost(self, source: Source, track: Track) -> float:
        offset, variance = self._offset(source.angle_deg, track), track.angle.offset_variance(source.std_deg)
        # The gate's limits are arcs on the sky, where azimuths crowd together towards the zenith.
        arc_deg = abs(offset) * track.reach(source)
        if arc_deg > _WIDE_GATE_DEG or self._is_outside(offset, variance, arc_deg):
            return _UNMATCHED_COST
        # The longer a track has been silent, the less likely it is to sound now.
        cost = _surprise(offset, variance) + 2 * math.log1p(track.misses)
        if (elevation := track.elevation) is not None and source.elevation_deg is not None:
            rise = source.elevation_deg - elevation.value_deg
            variance = elevation.offset_variance(source.elevation_std_deg)
            if self._is_outside(
                rise, variance, self._seen_rise_deg(elevation.value_deg, source.elevation_deg)
            ):
                return _UNMATCHED_COST
            cost += _surprise(rise, variance)
        return cost if track.confirmed else cost + _UNCONFIRMED_COST

    def _is_outside(self, offset_deg: float, variance: float, arc_deg: float) -> bool:
        return arc_deg > self._narrow_gate_deg and abs(offset_deg) > _GATE * math.sqrt(variance)

    def _seen_rise_deg(self, first_deg: float, second_deg: float) -> float:
        """How far apart two elevations look. A level array senses only their cosines."""
        if not self._is_level:
            return abs(first_deg - second_deg)
        return math.degrees(abs(math.cos(math.radians(first_deg)) - math.cos(math.radians(second_deg))))

    def _follow_merged(self, track: Track, silent: list[Track], source: Source, fresh: float) -> bool:
        """If `source` is `track` and a silent neighbour seen as one, move both and take it off `silent`.

        Such a source lies at their power-weighted centre. That tells how the pair moves and nothing of how
        they move apart, so both get the same correction and pass each other at the rates they came with.
        """
        here_deg = track.angle.value_deg
        other = min(
            silent, key=lambda t: (not t.confirmed, math.hypot(self._offset(here_deg, t), track.rise_deg(t)))
        )
        apart = -self._offset(here_deg, other)
        recent = self._time_s - other.seen_s <= _MERGED_HOLDS * min(self._hold_s, self._coast_s)
        if not (track.confirmed and other.confirmed and recent and abs(apart) < self._beamwidth_deg):
            return False
        share = (1 + math.tanh((other.power_db - track.power_db) * math.log(10) / 20)) / 2
        axes = [(track.angle, self._offset(source.angle_deg, track), source.std_deg, apart)]
        if track.elevation is not None and source.elevation_deg is not None:
            rise = source.elevation_deg - track.elevation.value_deg
            axes.append((track.elevation, rise, source.elevation_std_deg, track.rise_deg(other)))
        corrections = []
        for coordinate, alone, std_deg, apart in axes:
            together = alone - share * apart
            if abs(together) > abs(alone) + 2 * math.sqrt(coordinate.offset_variance(std_deg)):
                return False
            # The centre is only roughly where a merged source is put.
            corrections.append((together, coordinate.variance(std_deg) + (share * (1 - share) * apart) ** 2))
        for member in (track, other):
            member.share(corrections, self._time_s, fresh)
        silent.remove(other)
        return True

    def _offset(self, angle_deg: float, track: Track) -> float:
        return math.remainder(angle_deg - track.angle.value_deg, self._turn_deg)

    def _ahead_deg(self, track: Track, coordinate: Coordinate) -> float:
        """How far it has moved since the window's middle."""
        return coordinate.motion.belief.rate_deg_s * (self._time_s - self._centre_s) if track.rated else 0.0

    def _report(self, track: Track, source: Source) -> Tracked:
        sector = self._sector
        middle_deg = (sector.low_deg + sector.high_deg) / 2
        raw_deg = middle_deg + math.remainder(source.angle_deg - middle_deg, 360)
        angle_deg = raw_deg - self._offset(source.angle_deg, track) + self._ahead_deg(track, track.angle)
        if self._turning_deg:
            angle_deg = self._folded(angle_deg + track.side * self._turning_deg)[0]
            angle_deg = middle_deg + math.remainder(angle_deg - middle_deg, 360)
        if sector.width_deg < 360:
            angle_deg = min(max(angle_deg, sector.low_deg), sector.high_deg)
        rate_deg_s = track.angle.motion.belief.rate_deg_s if track.rated else None
        # Twice, because the remainder of a tiny negative number rounds up to 360.
        tracked = Tracked(track.id, angle_deg % 360 % 360, rate_deg_s)
        if track.elevation is not None and source.elevation_deg is not None:
            elevation_deg = track.elevation.value_deg + self._ahead_deg(track, track.elevation)
            tracked.smoothed_elevation_deg = min(max(elevation_deg, 0.0 if self._is_level else -90.0), 90.0)
        return tracked


def _surprise(offset: float, variance: float) -> float:
    return (_TAIL_FREEDOM + 1) * math.log1p(offset**2 / (_TAIL_FREEDOM * variance)) + math.log(variance)
