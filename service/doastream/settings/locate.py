"""The settings of `doastream locate`."""

import re
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from doastream import locating
from doastream.errors import SetupError
from doastream.formats.text.units import In
from doastream.locating.values import FURTHEST_M, MAX_STATIONS
from doastream.settings.declaration import Flag, Group
from doastream.settings.mqtt import MqttSettings
from doastream.settings.server import ApiSettings

# A content security policy cannot name an IPv6 address, or a host with an underscore.
_TILES = re.compile(
    r"(?P<scheme>https?://)(?P<any>\{s\}\.)?(?P<host>[a-z0-9-]+(?:\.[a-z0-9-]+)*(?::[0-9]{1,5})?)/[!-~]*",
    re.IGNORECASE | re.ASCII,
)
_PLACES = ({"x", "y", "z"}, {"x", "-y", "z"})


class LocateSettings(MqttSettings, ApiSettings):
    heading_std: Annotated[float, Field(ge=0, le=180), Flag(Group.LOCATING, "DEG"), In("deg")] = 0.0
    """The standard error of a station's heading, for those that state none. With 0, a fixed station's
    bearing is still trusted only to 0.5 degrees, and a vehicle's heading to 2."""
    declination: Annotated[float, Field(ge=-180, le=180), Flag(Group.LOCATING, "DEG"), In("deg")] = 0.0
    """How far magnetic north lies east of true north. It is added to every bearing, so leave it out
    if they are true already."""
    max_age: Annotated[float, Field(ge=0.1, le=3600), Flag(Group.LOCATING, "S"), In("s")] = 5.0
    """Seconds for which a bearing counts. A station's clock must be right to within this."""
    history: Annotated[float, Field(gt=0, le=604_800), Flag(Group.LOCATING, "S", live=True), In("s")] = 1800.0
    """Seconds for which a moving station's earlier bearings count. In files, all do."""
    max_range: Annotated[float, Field(ge=1, le=FURTHEST_M), Flag(Group.LOCATING, "METRES"), In("m")] = 1e6
    """How far an emitter can be from a station that hears it."""
    max_stations: Annotated[int, Field(ge=1, le=MAX_STATIONS), Flag(Group.LOCATING, "N"), In("count")] = 500
    """The most stations at one time. Messages from further ones are skipped."""
    fix_rate: Annotated[float, Field(ge=0.1, le=50), Flag(Group.LOCATING, "HZ", live=True), In("Hz")] = 5.0
    """The most times a second that the fixes are worked out."""
    ignore_clocks: Annotated[bool, Flag(Group.LOCATING, live=True)] = False
    """Date each message by its arrival. For stations with no true clock, or that replay a recording."""

    tiles: Annotated[str | None, Field(max_length=2048), Flag(Group.MAP, "URL", live=True)] = None
    """Where browsers fetch the map's tiles, such as https://tiles.example.org/{z}/{x}/{y}.png. Without it
    the page draws a plain grid."""
    tiles_attribution: Annotated[str | None, Field(max_length=300), Flag(Group.MAP, "TEXT", live=True)] = None
    """The credit that the tiles' owner asks for. It is shown as plain text."""

    @field_validator("tiles")
    @classmethod
    def _usable_tiles(cls, url: str | None) -> str | None:
        """Raises SetupError, because other errors quote the value, which may hold a key."""
        if url is None:
            return None
        url = re.sub("%7[Dd]", "}", re.sub("%7[Bb]", "{", url.strip()))  # as a browser's bar copies it
        if not _TILES.fullmatch(url) or set(re.findall(r"\{([^{}]*)\}", url)) - {"s", "r"} not in _PLACES:
            raise SetupError(
                "--tiles is not an address of map tiles; write https://HOST/PATH with {z}, {x} and {y} in "
                "the path, and fill in anything else that stands in braces"
            )
        return url

    @model_validator(mode="after")
    def _credit_has_tiles(self) -> Self:
        if self.tiles_attribution and not self.tiles:
            raise SetupError("--tiles-attribution has no tiles to credit; give --tiles too")
        return self

    def locator(self, history_s: float | None = None) -> "locating.Locator":
        return locating.Locator(
            heading_std_deg=self.heading_std,
            max_age_s=self.max_age,
            history_s=history_s or self.history,
            max_range_m=self.max_range,
        )

    @property
    def tiles_source(self) -> str | None:
        """The tiles' site, as a content security policy names it."""
        found = _TILES.fullmatch(self.tiles or "")
        return found and f"{found['scheme']}{'*.' if found['any'] else ''}{found['host']}".lower()
