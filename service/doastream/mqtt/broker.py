"""Where a broker is, and how to sign in to it."""

import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, unquote

from doastream.errors import SetupError

_PORTS = {"mqtt": 1883, "mqtts": 8883}
# The last @ ends the password, so any other sign may stand in one as it is.
_URL = re.compile(
    r"(?P<scheme>mqtts?)://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?|\[[0-9a-f:.]+\])(?::(?P<port>[0-9]{1,5}))?/?",
    re.IGNORECASE | re.ASCII,
)
_LONGEST_URL = 8192


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @classmethod
    def parse(cls, url: str) -> Self:
        """Raises SetupError, which never quotes the address, as that may hold a password."""
        url = url.strip()
        found = _URL.fullmatch(url) if len(url) <= _LONGEST_URL and url.isprintable() else None
        if found is None:
            raise SetupError(
                "--mqtt is not a broker's address; write mqtt://[USER[:PASSWORD]@]HOST[:PORT], "
                "or mqtts:// for TLS, with nothing after the port"
            )
        scheme = found["scheme"].lower()
        port = int(found["port"] or _PORTS[scheme])
        if not 0 < port < 65536:
            raise SetupError("the port in --mqtt is out of range; give one from 1 to 65535")
        user, password = (unquote(found[part] or "") or None for part in ("user", "password"))
        return cls(found["host"].strip("[]").lower(), port, scheme == "mqtts", user, password)

    @property
    def url(self) -> str:
        """Without the password, so fit to show."""
        user = f"{quote(self.user, safe='')}@" if self.user else ""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{user}{host}:{self.port}"
