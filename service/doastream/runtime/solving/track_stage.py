"""Puts the tracker behind the solve."""

from doastream.dsp.windows.window import Window
from doastream.estimation.result import Source
from doastream.runtime.messages import Estimate
from doastream.runtime.solving.plain_values import bearing_deg
from doastream.settings.processing import Settings
from doastream.tracking.tracker import Tracker

_TRACKED = ("angle_deg", "power_db", "std_deg", "elevation_deg", "elevation_std_deg")


class TrackStage:
    """Starts afresh in each epoch, since after a retune the same direction is another source."""

    def __init__(self, settings: Settings, first_id: int = 1) -> None:
        self.settings = settings
        """May be replaced between two results. The tracks carry on, unless the sector differs."""
        self._next_id = first_id
        self._tracker: Tracker | None = None
        self._made_for: tuple[int, float, tuple[float, float] | None] | None = None

    def label(self, estimate: Estimate, window: Window, wavelength_m: float) -> None:
        """Fill in the tracking fields of the estimate's sources."""
        settings = self.settings
        if self._tracker is None or self._made_for != (window.epoch, wavelength_m, settings.sector):
            self._made_for = (window.epoch, wavelength_m, settings.sector)
            self._tracker = Tracker(
                settings.geometry,
                wavelength_m,
                settings.sector,
                hold_s=settings.track_hold,
                first_id=self._next_id,
            )
        sources = [Source(**{name: source[name] for name in _TRACKED}) for source in estimate.sources]
        tracks = self._tracker.update(sources, window.clock_s, window.span_s)
        self._next_id = self._tracker.next_id
        for source, track in zip(estimate.sources, tracks, strict=True):
            source["track_id"], source["smoothed_deg"], source["rate_deg_s"] = track
            source["smoothed_bearing_deg"] = bearing_deg(track.smoothed_deg, settings.compass_heading)
            source["smoothed_elevation_deg"] = track.smoothed_elevation_deg
