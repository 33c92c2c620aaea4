"""Keys for ZeroMQ's CURVE encryption, read from files so that no URL, log or setting ever holds one."""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from doastream.errors import SetupError
from doastream.formats.address import Options

KEY_OPTIONS = ("publisher_key", "secret_key")
MAX_KEY_FILE_BYTES = 2**14

_Z85_KEY = rb"([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40})"


@dataclass(frozen=True, slots=True)
class Keys:
    """The publisher is the CURVE server whichever side binds, so it always has to prove its key."""

    publisher: bytes = field(repr=False)
    secret: bytes = field(repr=False)

    @classmethod
    def load(cls, options: Options) -> "Keys | None":
        paths = options.values
        if "publisher_key" not in paths:
            if "secret_key" in paths:
                raise SetupError("secret_key alone encrypts nothing; add publisher_key=FILE to the input")
            return None
        if not zmq.has("curve"):
            raise SetupError("this ZeroMQ was built without CURVE; install pyzmq from its wheel")
        publisher = _read_key(paths, "publisher_key", "public-key")
        if "secret_key" not in paths:
            return cls(publisher, zmq.curve_keypair()[1])
        return cls(publisher, _read_key(paths, "secret_key", "secret-key"))

    def apply(self, socket: "zmq.Socket[bytes]") -> None:
        socket.set(zmq.CURVE_SERVERKEY, self.publisher)
        socket.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(self.secret))
        socket.set(zmq.CURVE_SECRETKEY, self.secret)


def _read_key(paths: dict[str, str], option: str, entry: str) -> bytes:
    # No message repeats the option's value: someone may have pasted the key itself there.
    try:
        path = Path(paths[option]).expanduser()
        if not path.is_file():
            raise FileNotFoundError
        with path.open("rb") as file:
            content = file.read(MAX_KEY_FILE_BYTES)
    except (OSError, ValueError, RuntimeError):
        raise SetupError(
            f"the input option {option} names no readable file; give the key file's path, never the key"
        ) from None
    if (key := parse_key(content, entry)) is None:
        raise SetupError(
            f"the file in the input option {option} has no {entry}; give a certificate from "
            "zmq.auth.create_certificates, or a file with the key's 40 characters"
        )
    return key


def parse_key(content: bytes, entry: str) -> bytes | None:
    """The named entry of a ZeroMQ certificate, or the bare Z85 key that is the whole file."""
    content = content.removeprefix(b"\xef\xbb\xbf").strip()
    found = re.fullmatch(_Z85_KEY, content) or re.search(
        rb"^[ \t]*%b *= *[\"']%b[\"']" % (entry.encode(), _Z85_KEY), content, re.MULTILINE
    )
    if found is None:
        return None
    try:
        z85.decode(found[1])
    except struct.error:
        return None
    return found[1]
