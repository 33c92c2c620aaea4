"""From a path, pattern or directory to the files meant, in the order meant."""

# os.path's tests answer False for a name that is too long or forbidden, where pathlib's raise.
# ruff: noqa: PTH111, PTH112, PTH113, PTH207

import glob
import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

from doastream.errors import InputError

MAX_FILES = 100_000

_STEM_SUFFIXES = (".sigmf-collection", ".sigmf-meta", ".sigmf")
_BRACES = re.compile(r"\{(?:(\d{1,4})\.\.(\d{1,4})|([^{}]*,[^{}]*))\}")
_DIGITS = re.compile(r"([0-9]+)")

_log = logging.getLogger(__name__)


def split_query(text: str) -> tuple[str, str]:
    """A question mark starts the options, unless it is part of a name or a wildcard that matches."""
    whole = os.path.expanduser(text)
    if "?" not in text or os.path.isdir(whole) or _named_file(whole):
        return text, ""
    name, _, query = text.rpartition("?")
    is_wildcard = "=" not in query and "\0" not in text and bool(glob.glob(whole))
    return (text, "") if is_wildcard else (name, query)


def with_option(text: str, option: str) -> str:
    name, query = split_query(text)
    return f"{name}?{query}&{option}" if query else f"{name}?{option}"


def _named_file(name: str) -> Path | None:
    return next((Path(name + end) for end in ("", *_STEM_SUFFIXES) if os.path.isfile(name + end)), None)


def find_files(name: str, suffixes: Sequence[tuple[str, ...]]) -> list[Path]:
    """A file or SigMF stem, or the files in a directory or matching a pattern.

    Of those, only the ones with the first group of `suffixes` that any of them has.
    """
    name = os.path.expanduser(name)
    braces = None if os.path.isdir(name) or _named_file(name) else _BRACES.search(name)
    if braces is None:
        return _matches(name, suffixes)
    before, after = name[: braces.start()], name[braces.end() :]
    return [path for word in _words(braces) for path in _matches(before + word + after, suffixes)]


def _words(braces: re.Match[str]) -> list[str]:
    if braces[3]:
        return braces[3].split(",")
    first, last = int(braces[1]), int(braces[2])
    width = max(len(end) if end.startswith("0") else 1 for end in (braces[1], braces[2]))
    step = 1 if first <= last else -1
    return [f"{number:0{width}}" for number in range(first, last + step, step)]


def _matches(name: str, suffixes: Sequence[tuple[str, ...]]) -> list[Path]:
    if path := _named_file(name):
        return [path]
    if not os.path.isdir(name) and not any(wildcard in name for wildcard in "*?["):
        raise InputError(f"there is no file {name!r}; check the recording's path")
    pattern = f"{glob.escape(name)}/*" if os.path.isdir(name) else name
    found = [] if "\0" in name else glob.glob(pattern)
    files = list(filter(os.path.isfile, found))
    groups = ([Path(each) for each in files if each.lower().endswith(group)] for group in suffixes)
    paths = next(filter(None, groups), [])
    if not paths:
        raise InputError(f"there is no recording in {name!r}; check the path")
    if len(paths) > MAX_FILES:
        raise InputError(f"{name!r} holds over {MAX_FILES} files; give a part of them")
    return sorted(paths, key=natural_key)


def natural_key(path: object) -> list[tuple[int, str]]:
    """Sorts ch2 before ch10."""
    words = _DIGITS.split(str(path))
    # Numbers compare by length and then by digits, which needs no conversion of a very long one.
    return [(len(w.lstrip("0")), w.lstrip("0")) if k % 2 else (0, w.casefold()) for k, w in enumerate(words)]


def warn_if_unnumbered(paths: Sequence[Path]) -> None:
    """For the elements' files. A pattern sorts back, front, left, right, hardly the array's order."""
    names = [str(path) for path in paths]
    if len({_DIGITS.sub("0", name) for name in names}) > 1 and names == sorted(names, key=natural_key):
        _log.warning(
            "the files are taken as the elements in alphabetical order (%s); if that is not the array's "
            "order, list them one by one",
            ", ".join(path.name for path in paths[:8]) + (", ..." if paths[8:] else ""),
        )


def unshuffled(paths: Sequence[Path]) -> list[Path]:
    """The order given, unless it is a shell's alphabetical order of a numbered run: ch1, ch10, ch2."""
    names, ordered = [str(path) for path in paths], sorted(paths, key=natural_key)
    # Most locales ignore punctuation, and so put ch10.wav before ch1.wav.
    alphabetical = (sorted(names), sorted(names, key=lambda name: re.sub(r"[\W_]", "", name)))
    if ordered == list(paths) or names not in alphabetical or len({_DIGITS.sub("0", n) for n in names}) > 1:
        return list(paths)
    if not _is_run(ordered):
        _log.warning("the files are not in numerical order; they are used in the order given")
        return list(paths)
    _log.warning(
        "the files came in alphabetical order; they are used in numerical order, %s to %s",
        ordered[0].name,
        ordered[-1].name,
    )
    return ordered


def _is_run(paths: Sequence[Path]) -> bool:
    columns = zip(*([int(number) for number in _DIGITS.findall(str(path))] for path in paths), strict=True)
    return any(list(column) == list(range(column[0], column[0] + len(paths))) for column in columns)
