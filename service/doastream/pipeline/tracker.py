"""Another name for `doastream.tracking.tracker`."""

from doastream.tracking.track import Track
from doastream.tracking.tracker import MAX_TRACKS, Tracked, Tracker

__all__ = ["MAX_TRACKS", "Track", "Tracked", "Tracker"]
