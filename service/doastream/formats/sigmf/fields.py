"""Checked access to SigMF's JSON."""

import reprlib
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import orjson

from doastream.errors import InputError
from doastream.formats.samples.file_span import Extent
from doastream.formats.text.decoding import decode_text

META, DATA, COLLECTION, ARCHIVE = SUFFIXES = (".sigmf-meta", ".sigmf-data", ".sigmf-collection", ".sigmf")
MAX_METADATA_BYTES = 32 * 2**20
MAX_CAPTURES = 100_000
MAX_HZ = 1e12
"""SigMF's own limit on rates and frequencies."""
OWN_VERSION = "1.1.0"
"""Of the `doastream` extension, which `doastream record` writes."""

_MAX_INDEX = 2**63 - 1
_MAX_EXTENSIONS = 1000
_UNDERSTOOD = ("core", "spatial", "doastream")


@dataclass(frozen=True, slots=True)
class Fields:
    """One JSON object. A getter gives None for a missing key, and refuses a value of the wrong kind."""

    file: str
    values: dict[str, Any]

    @classmethod
    def load(cls, file: str, extent: Extent) -> "Fields":
        if extent.size > MAX_METADATA_BYTES:
            raise InputError(
                f"{file} is over the {MAX_METADATA_BYTES >> 20} MiB limit for metadata; drop its annotations"
            )
        try:  # orjson bounds the nesting.
            content = orjson.loads(decode_text(bytes(extent.read(0, extent.size)), file))
        except orjson.JSONDecodeError as error:
            raise InputError(f"{file} is truncated or not JSON ({error}); mend it or copy it again") from None
        return cls(file, {})._object("the content", content)

    def bad(self, key: str, wanted: str) -> InputError:
        found = reprlib.repr(self.values[key]) if key in self.values else "missing"
        return InputError(f"{self.file}: {key} is {found:.60}; it must be {wanted}")

    def child(self, key: str) -> "Fields":
        return self._object(key, self.values.get(key, {}))

    def items(self, key: str, most: int) -> list[Any]:
        entries = self.values.get(key, [])
        if not isinstance(entries, list) or len(entries) > most:
            raise self.bad(key, f"a list of at most {most} entries")
        return entries

    def children(self, key: str, most: int) -> list["Fields"]:
        return [self._object(f"an entry of {key}", entry) for entry in self.items(key, most)]

    def text(self, key: str) -> str | None:
        if not isinstance(value := self.values.get(key), str | None):
            raise self.bad(key, "text")
        return value

    def flag(self, key: str) -> bool | None:
        if not isinstance(value := self.values.get(key), bool | None):
            raise self.bad(key, "true or false")
        return value

    def number(self, key: str, low: float = -MAX_HZ, high: float = MAX_HZ) -> float | None:
        if (value := self.values.get(key)) is None:
            return None
        if type(value) not in (int, float) or not low <= value <= high:
            raise self.bad(key, f"a number from {low:g} to {high:g}")
        return float(value)

    def whole(self, key: str, low: int = 0, high: int = _MAX_INDEX) -> int | None:
        if (value := self.values.get(key)) is None:
            return None
        if type(value) not in (int, float) or value % 1 or not low <= value <= high:
            raise self.bad(key, f"a whole number from {low} to {high}")
        return int(value)

    def time(self, key: str) -> float | None:
        """Unix seconds."""
        if not (text := self.text(key)):
            return None
        try:
            moment = datetime.fromisoformat(text.strip().upper())
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except (ValueError, OverflowError):
            raise self.bad(key, "a UTC time such as 2026-03-01T12:00:00Z") from None

    def check_extensions(self) -> None:
        if isinstance(self.values.get("core:extensions"), dict):
            return  # Before SigMF 1.0, this mapped names to versions.
        for extension in self.children("core:extensions", _MAX_EXTENSIONS):
            name = (extension.text("name") or "").strip().lower()
            if extension.flag("optional") is False and name not in _UNDERSTOOD:
                raise InputError(
                    f"{self.file} requires the extension {name[:40]!r}, which is not supported; "
                    "if it does not change the samples' meaning, mark it optional"
                )
            version = extension.text("version") or OWN_VERSION
            if name == "doastream" and version.partition(".")[0] != OWN_VERSION.partition(".")[0]:
                raise InputError(f"{self.file} has recording format {version[:20]!r}; upgrade doastream")

    def _object(self, what: str, value: object) -> "Fields":
        if not isinstance(value, dict):
            raise InputError(f"{self.file}: {what} is not a JSON object; check that the file is SigMF")
        # A key passed over for its letter case could change what every sample means.
        return Fields(self.file, {key.strip().lower(): v for key, v in value.items() if v is not None})
