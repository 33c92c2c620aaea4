"""The shapes of `locate`'s answers, for OpenAPI. GeoJSON is encoded in `situation`, without validation."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from doastream.api.schemas import Storage
from doastream.locate_service.situation import State
from doastream.locate_service.stations import StationState


class _Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class Condition(_Schema):
    state: State
    """`waiting` for a station, `ok`, `stale` once the broker is lost or locating lags, or `error`."""
    detail: str | None
    """What is wrong and what to check. Under `ok`, why there is no fix, or what is left out."""


class Emitter(_Schema):
    id: int
    """Stays with the emitter."""
    time: float
    """Unix seconds of the newest bearing used."""
    age_s: float
    """How long before the collection's `time` that was."""
    stations: list[str]
    """Those whose bearings were used."""
    frequency_hz: float | None
    """Null if no station states one."""
    target: str | None
    """Its name in a table of bearings."""
    semi_major_m: float
    """Half the length of its 95% ellipse."""
    semi_minor_m: float
    """Half its width."""
    orientation_deg: float
    """The compass direction of its long axis, from 0 to 180."""


class Point(_Schema):
    type: Literal["Point"]
    """`Point`."""
    coordinates: list[float]
    """Longitude, then latitude, on WGS84."""


class Feature(_Schema):
    type: Literal["Feature"]
    """`Feature`."""
    id: int
    """The emitter's."""
    geometry: Point
    """Its most likely place."""
    properties: Emitter
    """What is known of it."""


class Collection(Condition):
    type: Literal["FeatureCollection"]
    """`FeatureCollection`."""
    time: float | None
    """Unix seconds at which it was worked out. For files, of their last result."""


class Fixes(Collection):
    features: list[Feature]
    """One for each emitter."""


class Map(Collection):
    features: list[dict[str, Any]]
    """Each has a `kind`: `station`, `bearing`, a moving station's `trail` and `earlier` bearings, `fix` or
    `ellipse`. A station with no position has a null geometry. There are at most 600 bearings."""
    saved: bool
    """Whether it shows files."""
    tiles: str | None
    """As set with its flag."""
    tiles_attribution: str | None
    """As set with its flag."""
    tiles_max_zoom: int
    """As set with its flag."""


class Station(_Schema):
    station: str
    """Its name."""
    state: StationState
    """`ok`, `skipped` if its last message was, `silent` for over --max-age, or `offline` by its status."""
    detail: str | None
    """Why its last message was skipped."""
    age_s: float | None
    """Of its last usable result."""
    clock_offset_s: float | None
    """Its last `time`, less this machine's at its arrival. A little below zero if all is well."""
    bearings: int
    """How many it gives now."""


class Broker(_Schema):
    connected: bool
    """Whether there is a connection."""
    detail: str
    """Its address, and the cause of any trouble."""
    connections: int
    """Made since the start."""


class LocateStatus(Condition):
    version: str
    """doastream's."""
    uptime_s: float
    """Seconds since the start."""
    broker: Broker | None
    """Null for files."""
    messages: int
    """Results received, with those skipped."""
    skipped: dict[str, int]
    """Messages skipped, by cause."""
    last_skipped: dict[str, str]
    """For each cause, the last message's topic and fault."""
    backlogs_dropped: int
    """Times that it fell behind and connected anew, losing uncounted messages."""
    solves: int
    """Times that the fixes were worked out."""
    solve_failures: int
    """Times that this failed."""
    solve_ms: float | None
    """How long it last took."""
    emitters: int
    """How many have a fix."""
    clients: int
    """Open WebSockets."""
    storage: Storage
    """As a station's `/state`, with empty `notes`."""
    stations: list[Station]
    """Those heard within --history."""
