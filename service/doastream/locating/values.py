"""What goes into the locator and what comes out. Angles are compass degrees, clockwise from true north."""

from typing import NamedTuple

MAX_STATIONS = 10_000
"""Past this the longest silent is forgotten."""
FURTHEST_M = 5e6
"""A greater `max_range_m` means this."""


class Origin(NamedTuple):
    """When and where a bearing was taken. The fields are as in `Report`."""

    time: float
    latitude_deg: float
    longitude_deg: float
    heading_std_deg: float | None = None


class Bearing(NamedTuple):
    """One source that a station hears directly. Leave echoes out."""

    bearing_deg: float
    std_deg: float | None
    """None if the method gives none."""
    mirror_bearing_deg: float | None = None
    """The other direction that a line array cannot tell from `bearing_deg`."""
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    track_id: int | None = None
    origin: Origin | None = None
    """If it is not the report's, as for a signal that was last heard some way back."""


class Report(NamedTuple):
    """All that one station hears at one time, in seconds on a clock that the stations share."""

    station: str
    time: float
    latitude_deg: float
    longitude_deg: float
    bearings: tuple[Bearing, ...]
    heading_std_deg: float | None = None
    """The error that all of the station's bearings share. None leaves it to the locator."""

    def origin_of(self, bearing: Bearing) -> Origin:
        return bearing.origin or Origin(
            self.time, self.latitude_deg, self.longitude_deg, self.heading_std_deg
        )

    def at_time(self, time: float) -> "Report":
        """The same on another clock."""
        if time == self.time:
            return self
        bearings = tuple(
            each._replace(origin=each.origin._replace(time=each.origin.time + time - self.time))
            if each.origin
            else each
            for each in self.bearings
        )
        return self._replace(time=time, bearings=bearings)

    def turned(self, clockwise_deg: float) -> "Report":
        """With that added to every bearing, as a declination makes magnetic ones true."""
        if not clockwise_deg:
            return self
        bearings = tuple(
            each._replace(
                bearing_deg=(each.bearing_deg + clockwise_deg) % 360,
                mirror_bearing_deg=None if mirror is None else (mirror + clockwise_deg) % 360,
            )
            for each in self.bearings
            for mirror in [each.mirror_bearing_deg]
        )
        return self._replace(bearings=bearings)


class Fix(NamedTuple):
    """An emitter's position on WGS84, with its 95% ellipse."""

    id: int
    time: float
    """That of the newest bearing used."""
    latitude_deg: float
    longitude_deg: float
    semi_major_m: float
    semi_minor_m: float
    orientation_deg: float
    """Of the major axis, from 0 to 180."""
    stations: tuple[str, ...]
    frequency_hz: float | None
    target: str | None = None
    """Its name, if a table of bearings gave one."""
