"""A station's message: the /doa object, or the little of it that any direction finder can send.

See docs/guide/locate.md. Anyone on the broker can write here, so every value is checked.
"""

from typing import Any, Literal

import orjson

from doastream.errors import InputError
from doastream.locating import Bearing, Origin, Report
from doastream.locating.measurement import MAX_BEARINGS

MAX_MESSAGE_BYTES = 256 * 1024
MAX_SOURCES = MAX_BEARINGS
MAX_NAME = 64

Cause = Literal[
    "malformed",
    "oversized",
    "invalid",
    "not_ok",
    "no_position",
    "wild_position",
    "no_bearing",
    "retained",
    "old",
    "future",
    "too_many_stations",
    "overload",
]

_LAST_TIME_S = 1e11
_HIGHEST_HZ = 1e15
_LEAST_STD_DEG = 1e-3
_QUOTED = 200


class Skipped(InputError):
    """A message that gives no bearings. `station` is set once the message has named one."""

    def __init__(self, cause: Cause, detail: str, station: str | None = None) -> None:
        super().__init__(detail)
        self.cause, self.detail, self.station = cause, detail, station


class Unoriented(Skipped):
    """From a station that says where it is but not which way it faces. `report` has no bearings."""

    def __init__(self, detail: str, report: Report) -> None:
        super().__init__("no_bearing", detail)
        self.report = report


def decode(payload: bytes | str) -> dict[str, Any]:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise Skipped("oversized", f"it has over {MAX_MESSAGE_BYTES >> 10} KiB; send it without its spectrum")
    try:
        message = orjson.loads(payload)
    except orjson.JSONDecodeError as error:
        problem = f"it is not JSON at character {error.pos + 1}; send UTF-8, with null in place of NaN"
        raise Skipped("malformed", problem) from None
    if not isinstance(message, dict):
        raise Skipped("malformed", "it is not a JSON object; send one result in each message")
    return message


def report_of(message: dict[str, Any], unnamed: str | None = None) -> Report:
    """Without echoes or guesses. `unnamed` is the station of a message that names none. Raises Skipped."""
    station = _station(message, unnamed)
    try:
        return _report(message, station)
    except Skipped as skipped:
        skipped.station = station
        raise


def presence_of(message: dict[str, Any], unnamed: str | None = None) -> tuple[str, bool]:
    """The station of a status message, and whether it is online. Raises Skipped."""
    station, online = _station(message, unnamed), message.get("online")
    if not isinstance(online, bool):
        raise Skipped("invalid", f"online is {_shown(online)}; give true or false", station)
    return station, online


def _station(message: dict[str, Any], unnamed: str | None) -> str:
    name = unnamed if message.get("station") is None else message["station"]
    if not isinstance(name, str) or not 0 < len(name) <= MAX_NAME:
        raise Skipped("invalid", f"station is {_shown(name)}; give a name of 1 to {MAX_NAME} characters")
    return name


def _report(message: dict[str, Any], station: str) -> Report:
    state, sources = message.get("state"), message.get("sources")
    if not isinstance(state, str):
        raise Skipped("invalid", f'state is {_shown(state)}; give "ok" when the bearings are current')
    if state != "ok":
        raise Skipped("not_ok", f"its state is {_shown(state)}{_reason(message)}")
    time = _number(message, "time", 0, _LAST_TIME_S)
    if time is None:
        raise Skipped("invalid", "time is missing; give Unix seconds")
    if (origin := _origin(message, time)) is None:
        remedy = _reason(message) or "; give the station --latitude and --longitude, or --gps"
        raise Skipped("no_position", f"it has no position{remedy}")
    if not isinstance(sources, list) or not all(isinstance(source, dict) for source in sources):
        raise Skipped("invalid", f"sources is {_shown(sources)}; give a list of objects")
    if len(sources) > MAX_SOURCES:
        raise Skipped("oversized", f"it has over {MAX_SOURCES} sources; send fewer")
    tuned_hz = _frequency(message, "tuned_hz") or _frequency(message, "frequency_hz")
    origins = _origins_of_signals(message, time)
    direct = [_bearing(source, tuned_hz, origins) for source in sources if _is_direct(source)]
    bearings = tuple(filter(None, direct))
    report = Report(station, *origin[:3], bearings, origin.heading_std_deg)
    if direct and not bearings:
        remedy = _reason(message) or "; give the station --heading, or --gps"
        raise Unoriented(f"its sources have no bearing_deg{remedy}", report)
    return report


def _origin(values: dict[str, Any], time: float) -> Origin | None:
    latitude = _number(values, "latitude_deg", -90, 90)
    longitude = _number(values, "longitude_deg", -180, 180)
    # Receivers with no fix commonly say 0, 0.
    if latitude is None or longitude is None or latitude == longitude == 0:
        return None
    return Origin(time, latitude, longitude, _number(values, "heading_std_deg", 0, 180))


def _origins_of_signals(message: dict[str, Any], time: float) -> dict[float, Origin | None]:
    """By id, for those that speak of a position. None is a signal heard while there was no position."""
    signals = message.get("signals")
    return {
        id: _origin(signal, time - (_number(signal, "age_s", -_LAST_TIME_S, _LAST_TIME_S) or 0))
        for signal in (signals if isinstance(signals, list) else ())
        if isinstance(signal, dict)
        and "latitude_deg" in signal
        and (id := _number(signal, "id", 0, 2.0**63)) is not None
    }


def _is_direct(source: dict[str, Any]) -> bool:
    if (guess := source.get("guess")) not in (None, False, True):
        raise Skipped("invalid", f"guess is {_shown(guess)}; give true or false")
    return not guess and source.get("echo_of") is None


def _bearing(
    source: dict[str, Any], tuned_hz: float | None, origins: dict[float, Origin | None]
) -> Bearing | None:
    bearing = _number(source, "bearing_deg", -360, 360)
    signal = _number(source, "signal_id", 0, 2.0**63) if origins else None
    origin = None if signal is None else origins.get(signal)
    if bearing is None or (origin is None and signal in origins):
        return None
    std, mirror = _number(source, "std_deg", 0, 180), _number(source, "mirror_bearing_deg", -360, 360)
    track = _number(source, "track_id", 0, 2.0**63)
    return Bearing(
        bearing % 360,
        None if std is None else max(std, _LEAST_STD_DEG),
        None if mirror is None else mirror % 360,
        _frequency(source, "frequency_hz") or tuned_hz,
        _frequency(source, "bandwidth_hz"),
        None if track is None else int(track),
        origin,
    )


def _frequency(values: dict[str, Any], key: str) -> float | None:
    """Zero stands for one that is not known."""
    return _number(values, key, 0, _HIGHEST_HZ) or None


def _number(values: dict[str, Any], key: str, low: float, high: float) -> float | None:
    value = values.get(key)
    if value is None:
        return None
    if type(value) not in (int, float) or not low <= value <= high:
        wanted = "Unix seconds" if key == "time" else f"a number from {low:g} to {high:g}"
        raise Skipped("invalid", f"{key} is {_shown(value)}; give {wanted}")
    return float(value)


def _reason(message: dict[str, Any]) -> str:
    """What the station itself says is wrong."""
    detail = message.get("pose_detail") if message.get("state") == "ok" else message.get("detail")
    return f" ({detail[:_QUOTED]})" if isinstance(detail, str) and detail else ""


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):  # which may nest deeper than repr can follow
        return "a list" if isinstance(value, list) else "an object"
    return "missing" if value is None else f"{value!r:.40}"
