"""Results in; out, the events that open, go on and close. It has no clock of its own, and does no I/O."""

import itertools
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
UPDATE_S = 0.4
"""How often an open event is reported. With the store's commits, that keeps all but the last second."""
# A log likelihood ratio. Noise reaches about 13 in one window of 2,000, and so this in one of 10^10.
_CLEAR = 30.0
# An array's errors and fading echoes leave ghosts this far under a source, or further.
_GHOST_DB = 10.0
# Independent windows. A real burst shows in most of those that overlap it, however short it is.
_CLEAR_WINDOWS, _FAINT_WINDOWS = 0.5, 3.0
# A source on a new track goes on with an event if it lies within so many standard errors, or degrees.
_GATE, _LEAST_GATE_DEG = 3.0, 3.0
# A window's claim to stand for its event fades by e in this time, so that a lasting event stays current.
_FADE_S = 3.0
# Unix time and the data's clock differ by jitter. A larger change is a clock being set.
_CLOCK_STEP_S = 1.0
_COPIED = (
    *("angle_deg", "bearing_deg", "std_deg", "bandwidth_hz", "snr_db", "power_db", "elevation_deg"),
    *("mirror_bearing_deg", "track_id"),
)


class _Window(NamedTuple):
    """That of the input, or with --signals of one signal. Times are on the data's clock."""

    estimate: Estimate
    start_s: float
    end_s: float
    new_s: float
    """Where the part begins that the window before it did not hold."""


@dataclass(slots=True)
class _Candidate:
    """A source since it appeared. It is an event once it has an id."""

    start_s: float
    first_s: float
    """The end of its first window."""
    offset_s: float
    """Unix time less the data's clock."""
    source: dict[str, Any]
    window: _Window
    """Both from when it was heard last."""
    clearest: tuple[dict[str, Any], _Window]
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
        now_s, offset_s = outcome.clock_s, outcome.time - outcome.clock_s
        self._epoch, unheard = outcome.epoch, list(self._candidates)
        heard = [(source, window) for window in self._new_windows(outcome) for source in _usable(window)]
        tracks = {each.source["track_id"] for each in unheard}
        for source, window in sorted(heard, key=lambda each: each[0]["track_id"] not in tracks):
            if (candidate := _owner(source, unheard)) is None:
                candidate = _Candidate(window.new_s, window.end_s, offset_s, source, window, (source, window))
                self._candidates.append(candidate)
            unheard = [each for each in unheard if each is not candidate]
            if abs(offset_s - candidate.offset_s) > _CLOCK_STEP_S:
                candidate.offset_s = offset_s
            candidate.evidence = max(
                candidate.evidence, self._evidence(source, window.estimate, outcome.bins)
            )
            changed += self._hear(candidate, source, window)
        for candidate in unheard:
            if (newest := self._windows.get(candidate.source["signal_id"])) is not candidate.window:
                changed += self._miss(candidate, newest.start_s if newest else now_s, now_s)
        return changed

    def close(self) -> list[Event]:
        """Ends all that is open, as when the input ends or falls silent."""
        closed = [self._event(each, is_open=False) for each in self._candidates if each.id is not None]
        self._candidates, self._windows = [], {}
        return closed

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
                self._windows[number] = window = _Window(part, end_s - span_s, end_s, new_s)
                yield window

    def _hear(self, candidate: _Candidate, source: dict[str, Any], window: _Window) -> list[Event]:
        span_s = window.end_s - window.start_s
        candidate.source, candidate.window, candidate.end_s = source, window, None
        candidate.windows += (window.end_s - window.new_s) / span_s if span_s > 0 else 1.0
        if _merit(source, window) >= _merit(*candidate.clearest):
            candidate.clearest = source, window
        needed = _CLEAR_WINDOWS if candidate.evidence >= _CLEAR else _FAINT_WINDOWS
        if candidate.id is None and candidate.windows >= needed - 1e-9:
            candidate.id, self.next_id = self.next_id, self.next_id + 1
        if candidate.id is None or window.end_s - candidate.reported_s < UPDATE_S:
            return []
        candidate.reported_s = window.end_s
        return [self._event(candidate, is_open=True)]

    def _miss(self, candidate: _Candidate, since_s: float, now_s: float) -> list[Event]:
        """It is not in the data from `since_s` to `now_s`."""
        window = candidate.window
        if candidate.end_s is None:
            candidate.end_s = max(min(since_s, window.end_s), candidate.first_s)
        is_faint = candidate.id is not None and candidate.evidence < 2 * _CLEAR
        if now_s - window.end_s <= (FAINT_PAUSE_S if is_faint else PAUSE_S):
            return []
        self._candidates = [each for each in self._candidates if each is not candidate]
        return [] if candidate.id is None else [self._event(candidate, is_open=False)]

    def _evidence(self, source: dict[str, Any], estimate: Estimate, bins: int) -> float:
        """The log likelihood ratio of one plane wave in white noise, unless it may be another's ghost."""
        if source["snr_db"] is None or source["power_db"] < estimate.sources[0]["power_db"] - _GHOST_DB:
            return 0.0
        array_snr = self._elements * 10 ** (min(source["snr_db"], 100) / 10)
        return float((estimate.snapshots or 0) * bins * (array_snr - math.log1p(array_snr)))

    def _event(self, candidate: _Candidate, *, is_open: bool) -> Event:
        assert candidate.id is not None
        source, window = candidate.clearest
        pose = window.estimate.pose or Pose()
        end_s = candidate.window.end_s if candidate.end_s is None else candidate.end_s
        middle_s = min(max((window.start_s + window.end_s) / 2, candidate.start_s), end_s)
        start, end, time = (round(t + candidate.offset_s, 4) for t in (candidate.start_s, end_s, middle_s))
        return Event(
            *(candidate.id, start, end, is_open, time),
            **{name: source[name] and round(source[name], 4) for name in _COPIED},
            frequency_hz=source["frequency_hz"] or window.estimate.tuned_hz,
            station=self._station,
            latitude=pose.latitude_deg,
            longitude=pose.longitude_deg,
            heading_deg=pose.heading_deg,
            heading_std_deg=pose.heading_std_deg,
        )


def _usable(window: _Window) -> list[dict[str, Any]]:
    """No guesses or echoes, nor what has no direction, as the products of a clipping receiver have none."""
    return [source for source in window.estimate.direct if (source["std_deg"] or 0) < WIDEST_STD_DEG]


def _merit(source: dict[str, Any], window: _Window) -> float:
    """The logarithm of a window's precision, or of its power if there is no error bar. Newer is better."""
    precision = source["power_db"] * math.log(10) / 10
    if std_deg := source["std_deg"]:
        precision = -2 * math.log(math.hypot(std_deg, (window.estimate.pose or Pose()).heading_std_deg or 0))
    if source["bearing_deg"] is None:  # as when the GPS is lost for a while
        precision -= 2 * math.log(WIDEST_STD_DEG)
    return float(precision + window.end_s / _FADE_S)


def _owner(source: dict[str, Any], candidates: list[_Candidate]) -> _Candidate | None:
    """That of its track. A track or a signal may get a new id, so else one that is where it is."""
    same = (each for each in candidates if each.source["track_id"] == source["track_id"])
    return next(itertools.chain(same, (each for each in candidates if _is_near(each.source, source))), None)


def _is_near(first: dict[str, Any], second: dict[str, Any]) -> bool:
    def apart(name: str) -> float:
        return float((first[name] or 0) - (second[name] or 0))

    gate_deg = max(_GATE * math.hypot(first["std_deg"] or 0, second["std_deg"] or 0), _LEAST_GATE_DEG)
    reach_hz = ((first["bandwidth_hz"] or 0) + (second["bandwidth_hz"] or 0)) / 2
    return abs(math.remainder(apart("angle_deg"), 360)) <= gate_deg and abs(apart("frequency_hz")) <= reach_hz
