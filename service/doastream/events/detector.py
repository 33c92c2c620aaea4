"""Results in; out, the events that open, go on and end. It has no clock of its own, and does no I/O."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from doastream.estimation.result import WIDEST_STD_DEG
from doastream.events.event import Event
from doastream.model.pose import Pose
from doastream.runtime.messages import Estimate, Outcome

PAUSE_S = 0.25
"""A clear source that is missing for longer has stopped. A shorter gap is a fade, or lies between words."""
FAINT_PAUSE_S = 3.0
"""The same for one near the threshold, which is often missed while it is on."""
UPDATE_S = 0.3
"""How often an open event is reported. With the store's commits, that keeps all but the last second."""
# A log likelihood ratio. Noise reaches about 13 in one window of 2,000, and so this in one of 10^10.
_CLEAR = 30.0
# An array's errors and fading echoes leave ghosts beside a source: this far under it, or this vague.
_GHOST_DB, _GHOST_STD_DEG = 10.0, 15.0
# Independent windows. A real burst shows in most of those that overlap it, however short it is.
_CLEAR_WINDOWS, _FAINT_WINDOWS = 0.5, 3.0
# Two directions are one if they lie within so many standard errors, or degrees.
_GATE, _LEAST_GATE_DEG = 3.0, 3.0
# The band is segmented anew each half second.
_MERGING_S = 0.75
# A window's claim to stand for its event fades by e in this time, so that a lasting event stays current.
_FADE_S = 3.0
# Unix time and the data's clock differ by jitter. A larger change is a clock being set.
_CLOCK_STEP_S = 1.0
_COPIED = (
    *("angle_deg", "bearing_deg", "std_deg", "bandwidth_hz", "snr_db", "power_db", "elevation_deg"),
    *("mirror_bearing_deg", "track_id"),
)

_Source = dict[str, Any]


class _Window(NamedTuple):
    """That of the input, or with --signals of one signal. Times are on the data's clock."""

    estimate: Estimate
    start_s: float
    end_s: float
    new_s: float
    """Where the part begins that the window before it did not hold."""
    bins: int


@dataclass(slots=True, eq=False)
class _Candidate:
    """A source since it appeared. It is an event once it has an id."""

    first: _Window
    offset_s: float
    """Unix time less the data's clock."""
    source: _Source
    window: _Window
    """Both from when it was heard last."""
    clearest: tuple[_Source, _Window]
    id: int | None = None
    windows: float = 0.0
    evidence: float = 0.0
    """The most that one window gave."""
    end_s: float | None = None
    """Set while it is missing."""
    reported_s: float = -math.inf


class EventDetector:
    def __init__(self, elements: int, station: str | None = None) -> None:
        self._elements, self._station, self.next_id = elements, station, 1
        self._candidates: list[_Candidate] = []
        self._windows: dict[int | None, _Window] = {}
        self._epoch = 0

    def update(self, outcome: Outcome) -> list[Event]:
        """The events that this result changes. A new epoch, as after a retune, ends all earlier ones."""
        changed = self.close() if outcome.epoch != self._epoch else []
        self._epoch, now_s, offset_s = outcome.epoch, outcome.clock_s, outcome.time - outcome.clock_s
        for candidate, source, window in self._matches(outcome, offset_s):
            if abs(offset_s - candidate.offset_s) > _CLOCK_STEP_S:
                candidate.offset_s = offset_s
            self._hear(candidate, source, window)
        for candidate in list(self._candidates):
            last, newest = candidate.window, self._windows.get(candidate.source["signal_id"])
            if newest is not last and candidate.end_s is None:
                self._miss(candidate, newest.start_s if newest else now_s)
            is_faint = candidate.id is not None and candidate.evidence < 2 * _CLEAR
            if newest is not last and now_s - last.end_s > (FAINT_PAUSE_S if is_faint else PAUSE_S):
                changed += self._ended(candidate)
                self._candidates.remove(candidate)
            elif not self._may_merge(candidate, now_s):
                changed += self._reported(candidate)
        return changed

    def close(self) -> list[Event]:
        """Ends all that is open, as when the input ends or falls silent."""
        changed = [event for each in self._candidates for event in self._ended(each)]
        self._candidates, self._windows = [], {}
        return changed

    def _new_windows(self, outcome: Outcome) -> Iterator[_Window]:
        earlier, self._windows = self._windows, {}
        if (whole := outcome.estimate) is None:
            return
        parts: list[tuple[int | None, Estimate, float, float, bool]]
        parts = [(each.id, each.estimate, each.age_s, each.span_s, each.waiting) for each in whole.signals]
        for number, part, age_s, span_s, waiting in parts or [(None, whole, 0.0, outcome.span_s, False)]:
            last, end_s = earlier.get(number), outcome.clock_s - age_s
            # A signal's result is listed again until it has a newer one, or has left its window.
            if last and (waiting or (age_s and part.sources == last.estimate.sources)):
                self._windows[number] = last
            elif not waiting:
                new_s = min(max(end_s - span_s, last.end_s if last else -math.inf), end_s)
                self._windows[number] = window = _Window(part, end_s - span_s, end_s, new_s, outcome.bins)
                yield window

    def _matches(self, outcome: Outcome, offset_s: float) -> Iterator[tuple[_Candidate, _Source, _Window]]:
        """Events choose first: by track, or since a track or a signal may get a new id, by where they are."""
        heard = [
            (source, window)
            for window in self._new_windows(outcome)
            for source in window.estimate.direct
            if (source["std_deg"] or 0) < WIDEST_STD_DEG  # which marks the products of a clipping receiver
        ]
        for is_open in (True, False):
            unheard = [each for each in self._candidates if (each.id is not None) == is_open]
            for belongs in (_is_same_track, _is_near):
                for source, window in list(heard):
                    if owner := next((each for each in unheard if belongs(each.source, source)), None):
                        unheard.remove(owner)
                        heard = [each for each in heard if each[0] is not source]
                        yield owner, source, window
            heard = [
                each for each in heard if (each[0]["std_deg"] or 0) <= _GHOST_STD_DEG or not _under_db(*each)
            ]
        for source, window in heard:
            self._candidates.append(new := _Candidate(window, offset_s, source, window, (source, window)))
            yield new, source, window

    def _hear(self, candidate: _Candidate, source: _Source, window: _Window) -> None:
        candidate.source, candidate.window, candidate.end_s = source, window, None
        if _merit(source, window) >= _merit(*candidate.clearest):
            candidate.clearest = source, window
        span_s = window.end_s - window.start_s
        candidate.windows += (window.end_s - window.new_s) / span_s if span_s > 0 else 1.0
        if source["snr_db"] is not None and _under_db(source, window) <= _GHOST_DB:
            # The log likelihood ratio of one plane wave in white noise.
            array_snr = self._elements * 10 ** (min(source["snr_db"], 100) / 10)
            evidence = (window.estimate.snapshots or 0) * window.bins * (array_snr - math.log1p(array_snr))
            candidate.evidence = max(candidate.evidence, evidence)

    def _miss(self, candidate: _Candidate, since_s: float) -> None:
        candidate.end_s = max(min(since_s, candidate.window.end_s), candidate.first.end_s)
        if not candidate.evidence:  # what may be a ghost must show in windows that follow one another
            candidate.windows = 0.0

    def _may_merge(self, candidate: _Candidate, now_s: float) -> bool:
        """A signal can show in pieces at first, as the two tones of FSK do."""
        if candidate.id is not None or now_s - candidate.first.end_s > _MERGING_S:
            return False
        return any(each.first.end_s == candidate.first.end_s for each in self._beside(candidate))

    def _beside(self, candidate: _Candidate) -> list[_Candidate]:
        """Those of other signals from its direction."""
        own = candidate.source
        others = (each for each in self._candidates if each.source["signal_id"] != own["signal_id"])
        return [each for each in others if _is_same_direction(own, each.source)]

    def _reported(self, candidate: _Candidate) -> list[Event]:
        """It opens here, once the evidence is enough."""
        needed = _CLEAR_WINDOWS if candidate.evidence >= _CLEAR else _FAINT_WINDOWS
        if candidate.id is None and candidate.windows >= needed - 1e-9:
            if any(_is_part(candidate, other) for other in self._beside(candidate)):
                candidate.windows = 0.0
            else:
                candidate.id, self.next_id = self.next_id, self.next_id + 1
        if candidate.id is None or candidate.window.end_s - candidate.reported_s < UPDATE_S:
            return []
        candidate.reported_s = candidate.window.end_s
        return [self._event(candidate, is_open=True)]

    def _ended(self, candidate: _Candidate) -> list[Event]:
        opening = self._reported(candidate) if candidate.id is None else []
        return [] if candidate.id is None else [*opening, self._event(candidate, is_open=False)]

    def _event(self, candidate: _Candidate, *, is_open: bool) -> Event:
        assert candidate.id is not None
        (source, window), start_s = candidate.clearest, candidate.first.new_s
        pose = window.estimate.pose or Pose()
        end_s = candidate.window.end_s if candidate.end_s is None else candidate.end_s
        middle_s = min(max((window.start_s + window.end_s) / 2, start_s), end_s)
        start, end, time = (round(each + candidate.offset_s, 4) for each in (start_s, end_s, middle_s))
        return Event(
            *(candidate.id, start, end, is_open, time),
            **{name: source[name] for name in _COPIED},
            frequency_hz=source["frequency_hz"] or window.estimate.tuned_hz,
            station=self._station,
            latitude=pose.latitude_deg,
            longitude=pose.longitude_deg,
            heading_deg=pose.heading_deg,
            heading_std_deg=pose.heading_std_deg,
        )


def _merit(source: _Source, window: _Window) -> float:
    """The logarithm of a window's precision, or of its power if there is no error bar. Newer is better."""
    precision = source["power_db"] * math.log(10) / 10
    if std_deg := source["std_deg"]:
        precision = -2 * math.log(math.hypot(std_deg, (window.estimate.pose or Pose()).heading_std_deg or 0))
    if source["bearing_deg"] is None:  # as when the GPS is lost for a while
        precision -= 2 * math.log(WIDEST_STD_DEG)
    return float(precision + window.end_s / _FADE_S)


def _under_db(source: _Source, window: _Window) -> float:
    return float(max(each["power_db"] for each in window.estimate.sources) - source["power_db"])


def _is_same_track(first: _Source, second: _Source) -> bool:
    return bool(first["track_id"] == second["track_id"])


def _is_same_direction(first: _Source, second: _Source) -> bool:
    gate_deg = max(_GATE * math.hypot(first["std_deg"] or 0, second["std_deg"] or 0), _LEAST_GATE_DEG)
    return abs(math.remainder(first["angle_deg"] - second["angle_deg"], 360)) <= gate_deg


def _is_near(first: _Source, second: _Source) -> bool:
    reach_hz = ((first["bandwidth_hz"] or 0) + (second["bandwidth_hz"] or 0)) / 2
    apart_hz = abs((first["frequency_hz"] or 0) - (second["frequency_hz"] or 0))
    return apart_hz <= reach_hz and _is_same_direction(first, second)


def _is_part(candidate: _Candidate, other: _Candidate) -> bool:
    """Of another signal, which is an event already, or is wider."""
    own = candidate.source
    is_whole = other.id is not None or other.source["bandwidth_hz"] > own["bandwidth_hz"]
    return is_whole and (_is_near(own, other.source) or _is_near(own, other.clearest[0]))
