"""Puts a pose and a tracker behind the solve: for the input, or with --signals for each signal."""

from dataclasses import dataclass

from doastream.dsp.windows.window import Window
from doastream.estimation.result import Source
from doastream.model.trail import Placed
from doastream.runtime.messages import Estimate, SignalEstimate
from doastream.runtime.solving.merging import merged
from doastream.runtime.solving.poses import bearing_deg, pose_during, posed, turn_deg
from doastream.settings.processing import Settings
from doastream.tracking.tracker import Tracker

_TRACKED = ("angle_deg", "power_db", "std_deg", "elevation_deg", "elevation_std_deg")
# A silence counts as no longer than this, so that a track neither ends in it nor drifts away.
_LONGEST_STEP_S = 1.0


@dataclass(slots=True)
class _Tracks:
    tracker: Tracker
    middle_s: float | None = None
    """Of the last window, on the trail's clock."""


@dataclass(slots=True)
class _SignalTracks:
    tracks: _Tracks
    heard_s: float
    solved: Estimate
    labelled: Estimate | None = None
    clock_s: float = 0.0


class TrackStage:
    """Starts afresh in each epoch, since after a retune the same direction is another source."""

    def __init__(self, settings: Settings, first_id: int = 1) -> None:
        self.settings = settings
        """May be replaced between two results. The tracks carry on, unless the sector differs."""
        self._next_id = first_id
        self._tracks: _Tracks | None = None
        self._signals: dict[int, _SignalTracks] = {}
        self._made_for: tuple[object, ...] = ()

    def with_expected(self, window: Window) -> Window:
        """A band's window, told where the talkers of earlier ones were."""
        if self.settings.band is None or self._tracks is None or self._made_for[0] != window.epoch:
            return window
        return window._replace(expected=self._tracks.tracker.expected())

    def label(self, estimate: Estimate, window: Window, wavelength_m: float | None) -> Estimate:
        """The estimate with its pose, and the bearings and tracking fields of its sources filled in."""
        if self._made_for != (made_for := (window.epoch, wavelength_m, self.settings.sector)):
            self._made_for, self._tracks, self._signals = made_for, None, {}
        if (survey := window.survey) is not None:
            self._signals = {n: each for n, each in self._signals.items() if n in survey.remembered}
            signals = [self._label_signal(heard, survey.now_s, window.placed) for heard in estimate.signals]
            return merged(estimate._replace(pose=pose_during(window.placed, self.settings)), signals)[0]
        assert wavelength_m is not None
        if self._tracks is None:
            self._tracks = self._new_tracks(wavelength_m)
        return self._follow(self._tracks, estimate, window.clock_s, window.span_s, window.placed)

    def _label_signal(self, heard: SignalEstimate, now_s: float, placed: Placed | None) -> SignalEstimate:
        if heard.waiting:  # which is no sign that its sources have gone
            return heard
        heard_s = now_s - heard.age_s
        if (own := self._signals.get(heard.id)) is None:
            tracks = self._new_tracks(self.settings.wave_speed / heard.frequency_hz)
            own = self._signals[heard.id] = _SignalTracks(tracks, heard_s, heard.estimate)
        if own.labelled is None or own.solved is not heard.estimate:
            own.clock_s += min(max(heard_s - own.heard_s, 0.0), _LONGEST_STEP_S)
            own.heard_s, own.solved = heard_s, heard.estimate
            placed = placed and placed._replace(at_s=placed.at_s - heard.age_s)
            own.labelled = self._follow(own.tracks, heard.estimate, own.clock_s, heard.span_s, placed)
        return heard._replace(estimate=own.labelled)

    def _new_tracks(self, wavelength_m: float) -> _Tracks:
        settings = self.settings
        hold_s = settings.hold_s
        talkers = settings.band is not None
        return _Tracks(
            Tracker(settings.geometry, wavelength_m, settings.sector, hold_s=hold_s, talkers=talkers)
        )

    def _follow(
        self, tracks: _Tracks, estimate: Estimate, time_s: float, span_s: float, placed: Placed | None
    ) -> Estimate:
        settings, tracker = self.settings, tracks.tracker
        pose = pose_during(placed, settings, span_s=span_s)
        end_s = placed.at_s if placed else 0.0
        middle_s = end_s - span_s / 2
        # Both ends by what is known now, so that a report which corrects a guess does not jolt the tracks.
        turned = turn_deg(
            placed, settings, middle_s if tracks.middle_s is None else tracks.middle_s, middle_s
        )
        turning, tracks.middle_s = turn_deg(placed, settings, middle_s, end_s), middle_s
        sources = [Source(**{name: source[name] for name in _TRACKED}) for source in estimate.detected]
        tracker.next_id = self._next_id
        followed = tracker.update(sources, time_s, span_s, turned_deg=turned, turning_deg=turning)
        self._next_id = tracker.next_id
        has_compass = pose.heading_deg is not None and settings.has_azimuth
        heading_deg = (pose.heading_deg or 0.0) + turning if has_compass else None
        for source, track in zip(estimate.detected, followed, strict=True):
            source["track_id"], source["smoothed_deg"], source["rate_deg_s"] = track
            source["smoothed_bearing_deg"] = bearing_deg(track.smoothed_deg, heading_deg)
            source["smoothed_elevation_deg"] = track.smoothed_elevation_deg
        return posed(estimate, pose, settings)
