"""A feed's items as one interleaved SigMF recording. docs/reference/files.md describes the format."""

import math
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import orjson

from doastream.errors import InputError
from doastream.formats.datatypes import DATATYPES
from doastream.formats.feed import Block, Loss, Notice
from doastream.formats.samples.reading import MAX_CHANNELS
from doastream.formats.sigmf.fields import MAX_CAPTURES, MAX_HZ, MAX_METADATA_BYTES, OWN_VERSION
from doastream.formats.sigmf.geolocation import GEOLOCATION, HEADING_STD, TRAIL, TrailLog, geolocation
from doastream.formats.sigmf.output import Output
from doastream.formats.sigmf.spatial import GEOMETRY, geometry_entries
from doastream.model.array import Array
from doastream.model.pose import Pose
from doastream.model.trail import Placed, Trail

_SIGMF_VERSION, _SPATIAL_VERSION = "1.2.5", "1.1.0"
# A sender may report measured values. Wander this small is no change of rate or frequency.
_WANDER = 1e-5
_CLOCK_STEP_S = 1.0
# A lossy feed can have a gap in every frame, and each save rewrites all captures.
_SAVE_INTERVAL_S = 1.0
_SAVED_BYTES_PER_S = 2**19
_LATEST_TIME = datetime(9999, 1, 1, tzinfo=UTC).timestamp()
# With room for what one block adds to a trail.
_GLOBAL_BYTES = 2**16


class Writer:
    """Stores every input channel untouched. `channels` only says which of them `array`'s elements are on."""

    def __init__(
        self,
        output: Output,
        array: Array | None = None,
        channels: Sequence[int] | None = None,
        pose: Pose | None = None,
    ) -> None:
        self._output = output
        self._array, self._channels, self._pose = array, channels, pose or Pose()
        self._log: TrailLog | None = None
        self.sample_rate_hz: float | None = None
        self._is_spatial = array is not None or self._pose.heading_deg is not None
        """The spatial extension requires a geometry, even if every position in it is unknown."""
        self.lost_frames = 0
        self._first: Block | None = None
        self._datatype = DATATYPES["cf32_le"]
        self._snapshot_bytes = 1
        self._captures: list[bytes] = []
        self._captures_bytes = self._lost_snapshots = self._pending_frames = 0
        self._after: str | None = None
        self._frequency_hz: float | None = None
        self._anchor: tuple[int, float] = (0, 0.0)
        """The index and time of the latest capture's first snapshot."""
        self._is_saved, self._saved_at = True, -math.inf

    @property
    def snapshots(self) -> int:
        return self._output.size_bytes // self._snapshot_bytes

    def interrupt(self, item: Loss | Notice) -> None:
        """The next block does not follow on from the last."""
        if self._first is None:
            return
        if isinstance(item, Loss):
            self._pending_frames += item.frames
            self.lost_frames += item.frames
        elif item.kind != "ended":
            self._after = "restarted" if item.kind == "disconnected" else item.kind
            if item.kind == "restarted":  # the sender may now be tuned elsewhere, and not say so
                self._frequency_hz = None

    def add(self, block: Block) -> None:
        """Raises InputError for a block that this recording cannot hold, and OSError from the disk."""
        is_first = self._first is None
        self._admit(block)
        captures = len(self._captures)
        is_urgent = self._mark(block)
        if block.placed and isinstance(trail := block.placed.along, Trail):
            self._follow(trail, block.placed, len(block.data), is_break=len(self._captures) > captures)
        stored = np.ascontiguousarray(block.data, self._datatype.decoded.newbyteorder("<"))
        content = stored.reshape(-1).view(np.uint8).data
        if is_first:
            self._output.create(self._metadata(), content[: self._snapshot_bytes])
            content, self._is_saved = content[self._snapshot_bytes :], True
        else:
            # Before the samples, so that no kill leaves them under the wrong frequency.
            self.save(now=is_urgent)
        self._output.append(content, self._snapshot_bytes)

    def save(self, *, now: bool) -> None:
        interval_s = max(_SAVE_INTERVAL_S, self._trail_bytes / _SAVED_BYTES_PER_S)
        is_due = now or time.monotonic() - self._saved_at >= interval_s
        if is_due and self.snapshots and not self._is_saved:
            self._output.describe(self._metadata())
            self._is_saved, self._saved_at = True, time.monotonic()

    @property
    def _trail_bytes(self) -> int:
        return self._log.size_bytes if self._log else 0

    @property
    def _is_full(self) -> bool:
        return self._captures_bytes + self._trail_bytes > MAX_METADATA_BYTES - _GLOBAL_BYTES

    def _follow(self, trail: Trail, placed: Placed, count: int, *, is_break: bool) -> None:
        duration_s = count / (self.sample_rate_hz or math.inf)
        self._log = self._log or TrailLog(trail, placed.at_s - duration_s)
        if not self._log.follows(placed):
            raise InputError("the input begins another drive, and a recording holds one; start another")
        if self._is_full:
            raise InputError("the recording has as many GPS reports as it can hold; start another")
        self._log.add(self.snapshots, self.snapshots + count, placed.at_s, duration_s, is_break)
        self._is_saved = False

    def _place(self, placed: Placed | None) -> Pose:
        if placed is None or self._pose.latitude_deg is not None:
            return self._pose
        return placed.along if isinstance(placed.along, Pose) else placed.along.pose(placed.at_s, placed.at_s)

    def _admit(self, block: Block) -> None:
        if block.snapshots is not None:
            raise InputError(
                "this feed sends covariances, and SigMF holds samples; record where they are made"
            )
        count, kind = block.data.shape[1], block.data.dtype.kind
        if self._first is None:
            self._check_channels(count)
            bits = max(32, np.finfo(block.data.dtype).bits)
            self._datatype = DATATYPES[f"{'c' if kind == 'c' else 'r'}f{bits}_le"]
            self._snapshot_bytes = count * self._datatype.sample_bytes
            self._first = Block(block.data[:0].copy(), dc_offset=block.dc_offset)
        rate_hz = _storable(block.sample_rate_hz)
        changes = {
            "channel count": count != self._first.data.shape[1],
            "sample type": kind != self._first.data.dtype.kind,
            "sample rate": self.sample_rate_hz and _differs(self.sample_rate_hz, rate_hz),
        }
        if changed := next((what for what, differs in changes.items() if differs), None):
            raise InputError(f"the feed's {changed} changed, and a SigMF recording has one; start another")
        if rate_hz and not self.sample_rate_hz:
            self.sample_rate_hz, self._is_saved = rate_hz, False

    def _check_channels(self, count: int) -> None:
        if count > MAX_CHANNELS:
            raise InputError(
                f"the feed has {count} channels, over the limit of {MAX_CHANNELS}; check the sender"
            )
        if self._array and not (max(self._channels) < count if self._channels else self._array.size == count):
            raise InputError(
                f"the feed's {count} channels do not fit the array's {self._array.size} elements; "
                "check --array and --channels"
            )

    def _mark(self, block: Block) -> bool:
        """Begin a capture if one is due. True if a replay would mix up its directions without it."""
        began_at, frequency_hz = self._start_time(block), _storable(block.frequency_hz)
        is_retuned = _differs(self._frequency_hz, frequency_hz)
        is_urgent = is_retuned or self._after is not None or not self._captures
        late_s = 0.0
        if self.sample_rate_hz and block.time is not None and self._captures:
            late_s = began_at - self._anchor[1] - (self.snapshots - self._anchor[0]) / self.sample_rate_hz
        if not (is_urgent or self._pending_frames or abs(late_s) > _CLOCK_STEP_S):
            return False
        if self._pending_frames:
            # The sender's clock measures a gap. Without one, the lost frames are taken to be like this one.
            timed = round(late_s * (self.sample_rate_hz or 0.0))
            self._lost_snapshots += timed if timed > 0 else self._pending_frames * len(block.data)
        self._frequency_hz = frequency_hz if is_retuned else self._frequency_hz
        self._begin_capture(began_at, block)
        return is_urgent

    def _start_time(self, block: Block) -> float:
        ended_at = block.time if block.time is not None and block.time < _LATEST_TIME else time.time()
        return max(0.0, ended_at - (len(block.data) - 1) / (self.sample_rate_hz or math.inf))

    def _begin_capture(self, began_at: float, block: Block) -> None:
        count = block.data.shape[1]
        # SigMF's captures inherit nothing, so each repeats it all.
        capture = {
            "core:sample_start": self.snapshots,
            "core:global_index": min(self.snapshots + self._lost_snapshots, 2**63 - 1),
            "core:datetime": datetime.fromtimestamp(began_at, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            "core:frequency": self._frequency_hz,
            "doastream:after": self._after,
            "spatial:aperture_azimuth": self._pose.heading_deg,
            GEOLOCATION: geolocation(self._place(block.placed)),
            GEOMETRY: geometry_entries(self._array, self._channels, count) if self._is_spatial else None,
        }
        text = orjson.dumps(_stated(capture))
        self._captures_bytes += len(text) + 2
        if len(self._captures) == MAX_CAPTURES or self._is_full:
            raise InputError("the recording has as many gaps and retunes as it can hold; start another")
        self._captures.append(text)
        self._anchor = (self.snapshots, began_at)
        self._after, self._pending_frames, self._is_saved = None, 0, False

    def _metadata(self) -> bytes:
        assert self._first is not None
        count, is_spatial = self._first.data.shape[1], self._is_spatial
        extensions = {"doastream": OWN_VERSION, **({"spatial": _SPATIAL_VERSION} if is_spatial else {})}
        top = {
            "core:version": _SIGMF_VERSION,
            "core:datatype": self._datatype.name,
            "core:num_channels": count,
            "core:sample_rate": self.sample_rate_hz,
            "core:recorder": f"doastream {version('doastream')}",
            "core:extensions": [{"name": n, "version": v, "optional": True} for n, v in extensions.items()],
            "doastream:dc_offset": self._first.dc_offset,
            HEADING_STD: self._pose.heading_std_deg,
            TRAIL: self._log and self._log.value(),
            **({"spatial:num_elements": count, "spatial:channel_index": 0} if is_spatial else {}),
        }
        return b'{"global": %b,\n"captures": [\n%b\n],\n"annotations": []}\n' % (
            orjson.dumps(_stated(top), option=orjson.OPT_INDENT_2),
            b",\n".join(self._captures),
        )


def _stated(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _storable(hz: float | None) -> float | None:
    return float(hz) if hz and 1 / MAX_HZ < hz <= MAX_HZ else None


def _differs(old: float | None, new: float | None) -> bool:
    return new is not None and not (old and math.isclose(old, new, rel_tol=_WANDER))
