"""The one place that decodes the text files people write: positions, settings, scenarios."""

import codecs
import io
import re
from os import PathLike
from pathlib import Path

from doastream.errors import InputError

MAX_TEXT_BYTES = 2**20

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, the zero bytes of a leading ASCII character give the encoding away.
_ZERO_PATTERNS = (("x000", "utf-32-le"), ("000x", "utf-32-be"), ("x0", "utf-16-le"), ("0x", "utf-16-be"))
# Text copied from a web page brings its code fences, and no-break spaces around its keys.
_PASTED = re.compile(r"^(```\w*)$|^[\w \xa0-]*=[ \xa0]*", re.MULTILINE)
_WORKBOOKS = ("PK\3\4", "\xd0\xcf\x11\xe0")


def read_text(path: str | PathLike[str]) -> str:
    """The text of a Unicode or Windows-1252 file, with no byte-order mark and "\\n" line ends."""
    if len(raw := read_start(path, MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is over the {MAX_TEXT_BYTES >> 20} MiB limit for text files; check the path"
        )
    text = decode_text(raw, path)
    return _PASTED.sub(lambda match: "" if match[1] else match[0].replace("\xa0", " "), text)


def open_text(path: Path) -> io.TextIOWrapper:
    """For a file too long to hold at once. Its start tells the encoding, and later errors are replaced."""
    try:
        raw = io.BufferedReader(io.FileIO(path), MAX_TEXT_BYTES)
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    encoding = _encoding(start := raw.peek(MAX_TEXT_BYTES))
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeDecodeError:
        encoding = "cp1252" if encoding == "utf-8" else encoding
        text = start.decode(encoding, "replace")
    try:
        _plain(text[:100], path)
    except InputError:
        raw.close()
        raise
    return io.TextIOWrapper(raw, "utf-8-sig" if encoding == "utf-8" else encoding, errors="replace")


def decode_text(raw: bytes, path: str | PathLike[str]) -> str:
    """`read_text` for bytes already in hand. `path` names them in errors."""
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding == "utf-8" and not raw.startswith(codecs.BOM_UTF8):
            # Every Windows code page agrees with this one on digits and on the names that we look for.
            return _plain(raw.decode("cp1252", "replace"), path)
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: not {encoding.upper()} text; save the file as UTF-8"
        ) from None
    return _plain(text, path)


def _plain(text: str, path: str | PathLike[str]) -> str:
    if text.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not a text file; save the sheet as CSV")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain UTF-8 text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_start(path: str | PathLike[str], size_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(size_bytes)
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None


def _unreadable(path: str | PathLike[str], error: Exception) -> InputError:
    return InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}; check the path")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in raw[:4])
    return next((encoding for pattern, encoding in _ZERO_PATTERNS if zeros.startswith(pattern)), "utf-8")
