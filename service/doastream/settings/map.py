"""The settings of the map, which `locate` and `serve --locate` share."""

import re
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from doastream.errors import SetupError
from doastream.formats.text.units import In
from doastream.settings.declaration import Flag, Group

# A content security policy cannot name an IPv6 address, or a host with an underscore.
_TILES = re.compile(
    r"(?P<scheme>https?://)(?P<any>\{s\}\.)?(?P<host>[a-z0-9-]+(?:\.[a-z0-9-]+)*(?::[0-9]{1,5})?)/[!-~]*",
    re.IGNORECASE | re.ASCII,
)
_PLACES = ({"x", "y", "z"}, {"x", "-y", "z"})


class MapSettings(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    tiles: Annotated[str | None, Field(max_length=2048), Flag(Group.MAP, "URL", live=True)] = None
    """Where browsers fetch the map's tiles, such as https://tiles.example.org/{z}/{x}/{y}.png. Without it
    the page draws a plain grid."""
    tiles_attribution: Annotated[str | None, Field(max_length=300), Flag(Group.MAP, "TEXT", live=True)] = None
    """The credit that the tiles' owner asks for. It is shown as plain text."""
    tiles_max_zoom: Annotated[int, Field(ge=0, le=21), Flag(Group.MAP, "N", live=True), In("count")] = 19
    """The highest zoom to ask the server for. A missing tile is enlarged from a coarser one."""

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

    @property
    def tiles_source(self) -> str | None:
        """The tiles' site, as a content security policy names it."""
        found = _TILES.fullmatch(self.tiles or "")
        return found and f"{found['scheme']}{'*.' if found['any'] else ''}{found['host']}".lower()
