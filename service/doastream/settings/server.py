"""The settings that concern the server, not the signal."""

import platform
import re
from ipaddress import ip_address
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, field_validator

from doastream.errors import SetupError
from doastream.formats.text.degrees import Coordinate
from doastream.formats.text.units import In
from doastream.logs import LogFormat
from doastream.settings.declaration import Flag, Group, no_bool
from doastream.settings.map import MapSettings
from doastream.settings.mqtt import MqttSettings

_NAME = r"[a-z0-9_-]+(?:\.[a-z0-9_-]+)*\.?"
AUTHORITY = re.compile(rf"(?P<name>{_NAME}|\[[0-9a-f:.]+\])(?::[0-9]{{1,5}})?")
"""HOST[:PORT] in lower case, as in the Host and Origin headers."""

SECRETS = ("token", "mqtt", "mqtt_password")
"""The settings that no child process gets. A broker's address may be given with its password."""
SECRET_VARIABLES = tuple(f"DOASTREAM_{name.upper()}" for name in SECRETS)

_Names = tuple[str, ...]


class ApiSettings(BaseModel):
    """What every service has: where it listens, and who may ask."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,  # the input holds the token
    )

    host: Annotated[str, Field(min_length=1), Flag(Group.API, "ADDRESS", live=True)] = "127.0.0.1"
    """The address that the API listens on."""
    port: Annotated[
        int, Field(ge=0, le=65535), Flag(Group.API, "PORT", live=True), BeforeValidator(no_bool)
    ] = 8000
    """The API's port. 0 takes any free one."""
    token: Annotated[
        SecretStr | None, Field(exclude=True, repr=False), Flag(Group.API, "SECRET", live=True)
    ] = None
    """Require this of every client. Prefer DOASTREAM_TOKEN: other users can see a flag."""
    allow_origin: Annotated[_Names | None, Flag(Group.API, "URL,...", live=True)] = None
    """Other sites whose pages may use the API, such as https://maps.example.org."""
    allow_host: Annotated[_Names | None, Flag(Group.API, "NAME,...", live=True)] = None
    """The DNS names by which clients reach the service, such as a reverse proxy's."""
    max_clients: Annotated[
        int, Field(ge=1, le=10_000), Flag(Group.API, "N", live=True), BeforeValidator(no_bool)
    ] = 256
    """The most WebSocket clients at one time."""
    state: Annotated[str | None, Field(min_length=1), Flag(Group.API, "FOLDER", live=True)] = None
    """Keep in this folder whatever must outlive a restart."""
    log_format: Annotated[LogFormat, Flag(Group.API, "NAME", live=True)] = "text"
    """text, or json for one object per line."""

    @field_validator("token", mode="before")
    @classmethod
    def _usable_token(cls, value: Any) -> Any:
        """Raises SetupError, because other errors are reported together with the value."""
        if value is None:
            return None
        text = value.get_secret_value() if isinstance(value, SecretStr) else value
        if isinstance(text, str) and not text.strip():
            raise SetupError("the token is empty; give a secret, or leave --token out to run without one")
        if not isinstance(text, str) or not re.fullmatch(r"[!-~]{1,512}", text.strip()):
            raise SetupError(
                "the token must be text of up to 512 ASCII characters without spaces; "
                "`openssl rand -hex 24` makes one"
            )
        return text.strip()

    @field_validator("allow_origin", "allow_host", mode="before")
    @classmethod
    def _list_text(cls, value: Any) -> Any:
        return value.replace(",", " ").split() if isinstance(value, str) else value

    @field_validator("log_format", mode="before")
    @classmethod
    def _format_in_any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("allow_origin")
    @classmethod
    def _origins(cls, origins: _Names | None) -> _Names | None:
        """Spelt as browsers send them."""
        spelt = []
        for origin in origins or ():
            scheme, _, authority = origin.strip().lower().removesuffix("/").partition("://")
            if not (re.fullmatch(r"[a-z][a-z0-9+.-]*", scheme) and AUTHORITY.fullmatch(authority)):
                raise ValueError("name each site as SCHEME://HOST[:PORT], with no path or wildcard")
            spelt.append(f"{scheme}://{without_default_port(scheme, authority)}")
        return tuple(spelt) or None

    @field_validator("allow_host")
    @classmethod
    def _host_names(cls, hosts: _Names | None) -> _Names | None:
        found = [AUTHORITY.fullmatch(host.strip().lower()) for host in hosts or ()]
        if not all(found):
            raise ValueError("give each name in full, such as doa.example.org, with no scheme or wildcard")
        return tuple(match["name"].removesuffix(".") for match in found if match) or None

    @property
    def on_loopback(self) -> bool:
        """Any name but localhost might lead further, so it does not count."""
        try:
            return ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    @property
    def read_only(self) -> bool:
        """Strangers can reach the service and it cannot tell them apart, so nobody may change it."""
        return self.token is None and not self.on_loopback


class ServerSettings(MapSettings, MqttSettings, ApiSettings):
    station: Annotated[str | None, Field(min_length=1, max_length=64), Flag(Group.API, "NAME", live=True)] = (
        None
    )
    """This array's name, given in every result. With --mqtt, by default the host's name, followed by
    -PORT unless --port is the usual one."""
    latitude: Annotated[
        float | None, Field(ge=-90, le=90), Flag(Group.API, "DEG", live=True), Coordinate("ns")
    ] = None
    """Where the array stands, for results, recordings and map apps: 51.5, 51.5N or 51°30.0'N."""
    longitude: Annotated[
        float | None, Field(ge=-180, le=180), Flag(Group.API, "DEG", live=True), Coordinate("ew")
    ] = None
    """East is positive."""
    listen: Annotated[bool, Flag(Group.API, live=True)] = False
    """Serve each source's audio, at /listen.wav and on the page. Beyond loopback it needs a token."""
    max_listeners: Annotated[
        int, Field(ge=1, le=100), Flag(Group.API, "N", live=True), BeforeValidator(no_bool)
    ] = 8
    """The most audio streams at one time."""
    locate: Annotated[bool, Flag(Group.LOCATING, live=True)] = False
    """Also serve /fixes and the map, from this station's own bearings as it moves."""
    history: Annotated[float, Field(gt=0, le=604_800), Flag(Group.LOCATING, "S", live=True), In("s")] = 1800.0
    """With --locate, seconds for which earlier bearings count."""

    @property
    def station_name(self) -> str | None:
        """A broker needs one. The port tells the stations of one host apart."""
        if self.station is not None or self.mqtt is None:
            return self.station
        host = platform.node()[:58] or "station"
        return host if self.port == ApiSettings.model_fields["port"].default else f"{host}-{self.port}"


def without_default_port(scheme: str, authority: str) -> str:
    return authority.removesuffix({"http": ":80", "https": ":443"}.get(scheme, ""))
