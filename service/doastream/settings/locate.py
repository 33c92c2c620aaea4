"""The settings of `doastream locate`."""

from typing import Annotated

from pydantic import Field

from doastream import locating
from doastream.formats.text.units import In
from doastream.locating.values import FURTHEST_M, MAX_STATIONS
from doastream.settings.declaration import Flag, Group
from doastream.settings.map import MapSettings
from doastream.settings.mqtt import MqttSettings
from doastream.settings.server import ApiSettings


class LocateSettings(MapSettings, MqttSettings, ApiSettings):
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

    def locator(self, history_s: float | None = None) -> "locating.Locator":
        return locating.Locator(
            heading_std_deg=self.heading_std,
            max_age_s=self.max_age,
            history_s=self.history if history_s is None else history_s,
            max_range_m=self.max_range,
        )
