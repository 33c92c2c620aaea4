"""Taking apart what `--input` was given: a place, and options in a query string."""

from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from doastream.errors import SetupError
from doastream.formats.text.units import Unit, UnitError, quantity

_FLAGS = {"": True, "1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_UNITS: dict[str, Unit] = {"frequency": "Hz", "rate": "Hz", "tune": "Hz", "gain": "dB"}
"""An option has the same unit in every kind of input. The other numbers are counts."""


@dataclass(frozen=True, slots=True)
class Options:
    values: dict[str, str]

    @classmethod
    def parse(cls, query: str, known: Collection[str]) -> "Options":
        values: dict[str, str] = {}
        # A plus sign belongs to the value, as in rate=1e+06.
        for key, value in parse_qsl(query.replace("+", "%2B"), keep_blank_values=True):
            if key not in known:
                raise SetupError(f"this input has no option {key!r}; it takes {', '.join(known) or 'none'}")
            if key in values:
                raise SetupError(f"the input option {key!r} is given twice; keep one")
            values[key] = value
        return cls(values)

    def flag(self, key: str) -> bool:
        value = self.values.get(key, "0")
        if value.lower() not in _FLAGS:
            raise SetupError(f"the input option {key} is {value!r}; give 1 or 0")
        return _FLAGS[value.lower()]

    def number(self, key: str) -> float | None:
        if key not in self.values:
            return None
        try:
            return quantity(self.values[key], _UNITS.get(key, "count"))
        except UnitError as error:
            raise SetupError(f"the input option {key} is {self.values[key]!r}; {error}") from None

    def positive(self, key: str) -> float | None:
        number = self.number(key)
        if number is not None and number <= 0:
            raise SetupError(f"the input option {key} is {self.values[key]!r}; give a number above zero")
        return number

    def count(self, key: str, most: int) -> int | None:
        number = self.positive(key)
        if number is not None and (number % 1 or number > most):
            raise SetupError(
                f"the input option {key} is {self.values[key]!r}; give a whole number from 1 to {most}"
            )
        return None if number is None else int(number)

    def choice(self, key: str, choices: Collection[str], default: str) -> str:
        value = self.values.get(key, default)
        if value.lower() not in choices:
            raise SetupError(f"the input option {key} is {value!r}; give one of {', '.join(choices)}")
        return value.lower()


def split_host(url: str, known: Collection[str], default_port: int | None = None) -> tuple[str, Options]:
    """The HOST:PORT and the options of SCHEME://HOST:PORT?OPTIONS."""
    # The options are not repeated: someone may have pasted a key among them.
    place, _, query = url.partition("?")
    problem = SetupError(
        f"cannot read the input {place!r}; write {url.partition('://')[0]}://HOST:PORT, port 1 to 65535"
    )
    try:
        parts = urlsplit(place)
        host, port = parts.hostname, default_port if parts.port is None else parts.port
    except ValueError:
        raise problem from None
    if not host or not port or parts.path.strip("/") or parts.fragment or "@" in parts.netloc:
        raise problem
    if not all(char.isascii() and (char.isalnum() or char in "*.-_:%") for char in host):
        raise problem
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}", Options.parse(query, known)
