"""Puts the tracker behind the solve: one for the input, or with --signals one for each signal."""

from dataclasses import dataclass

from doastream.dsp.windows.window import Window
from doastream.estimation.result import Source
from doastream.runtime.messages import Estimate, Heard
from doastream.runtime.solving.merging import merged
from doastream.runtime.solving.plain_values import bearing_deg
from doastream.settings.processing import Settings
from doastream.tracking.tracker import Tracker

_TRACKED = ("angle_deg", "power_db", "std_deg", "elevation_deg", "elevation_std_deg")
# A silence counts as no longer than this, so that a track neither ends in it nor drifts away.
_LONGEST_STEP_S = 1.0


@dataclass(slots=True)
class _SignalTracks:
    tracker: Tracker
    heard_s: float
    clock_s: float = 0.0
    labelled: Estimate | None = None


class TrackStage:
    """Starts afresh in each epoch, since after a retune the same direction is another source."""

    def __init__(self, settings: Settings, first_id: int = 1) -> None:
        self.settings = settings
        """May be replaced between two results. The tracks carry on, unless the sector differs."""
        self._next_id = first_id
        self._tracker: Tracker | None = None
        self._signals: dict[int, _SignalTracks] = {}
        self._made_for: object = None

    def label(self, estimate: Estimate, window: Window, wavelength_m: float | None) -> Estimate:
        """The estimate with the tracking fields of its sources filled in."""
        if self._made_for != (made_for := (window.epoch, wavelength_m, self.settings.sector)):
            self._made_for, self._tracker, self._signals = made_for, None, {}
        if (survey := window.survey) is not None:
            self._signals = {n: each for n, each in self._signals.items() if n in survey.remembered}
            for heard in estimate.signals:
                self._label_signal(heard, survey.now_s - heard.age_s)
            return merged(estimate, estimate.signals)[0]
        assert wavelength_m is not None
        if self._tracker is None:
            self._tracker = self._new_tracker(wavelength_m)
        self._follow(self._tracker, estimate, window.clock_s, window.span_s)
        return estimate

    def _label_signal(self, heard: Heard, heard_s: float) -> None:
        if (tracks := self._signals.get(heard.id)) is None:
            tracker = self._new_tracker(self.settings.wave_speed / heard.frequency_hz)
            tracks = self._signals[heard.id] = _SignalTracks(tracker, heard_s)
        if tracks.labelled is not heard.estimate:
            tracks.clock_s += min(max(heard_s - tracks.heard_s, 0.0), _LONGEST_STEP_S)
            tracks.heard_s, tracks.labelled = heard_s, heard.estimate
            self._follow(tracks.tracker, heard.estimate, tracks.clock_s, heard.span_s)

    def _new_tracker(self, wavelength_m: float) -> Tracker:
        settings = self.settings
        return Tracker(settings.geometry, wavelength_m, settings.sector, hold_s=settings.track_hold)

    def _follow(self, tracker: Tracker, estimate: Estimate, time_s: float, span_s: float) -> None:
        sources = [Source(**{name: source[name] for name in _TRACKED}) for source in estimate.sources]
        tracker.next_id = self._next_id
        tracks = tracker.update(sources, time_s, span_s)
        self._next_id = tracker.next_id
        for source, track in zip(estimate.sources, tracks, strict=True):
            source["track_id"], source["smoothed_deg"], source["rate_deg_s"] = track
            source["smoothed_bearing_deg"] = bearing_deg(track.smoothed_deg, self.settings.compass_heading)
            source["smoothed_elevation_deg"] = track.smoothed_elevation_deg
