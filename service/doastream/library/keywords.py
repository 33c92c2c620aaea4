"""Settings as keywords: a setting's name, followed by its unit if it has one."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from doastream.errors import DoaError, SetupError
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.offline.array_settings import settings_from
from doastream.settings.declaration import unit_of
from doastream.settings.layers import Given, Layer, from_file, merged, suggestion
from doastream.settings.processing import FLAGS, Settings


def _keyword(name: str) -> str:
    reader = unit_of(Settings.model_fields[name])
    if reader is None or reader.unit == "count" or name == "array":
        return name
    return f"{name.removesuffix('_seconds')}_{reader.unit.lower().replace('/', '_')}"


_LIVE_TOO = (
    "tune",
    "gain",
    "gps",
    "latitude",
    "longitude",
    "window",
    "update_rate",
    "stale_after",
    "track_hold",
)
KEYWORDS = {
    name: _keyword(name) for name, flag in FLAGS.items() if not flag.live or name.startswith(_LIVE_TOO)
}
"""By the setting's name, which is accepted too. Those of the server are left out."""
_NAMES = {word: name for name, keyword in KEYWORDS.items() for word in (name, keyword)}
_OWN = ("rate_hz", "wait_s", "config")
_ELSEWHERE = {
    "fs": "rate_hz",
    "sr": "rate_hz",
    "sample_rate": "rate_hz",
    "c": "wave_speed_m_s",
    "fc": "frequency_hz",
}
"""What other libraries call them, where spelling gives no hint."""

_FLAG = re.compile(r"`[^`]*`|(?<![\w/-])--(no-)?([a-z][a-z0-9-]*)(?: (LO:HI|[0-9.]+(?= )))?(?![\w-]|\.\w)")
_PHRASES = {
    "add ?rate=HZ to its path": "give rate_hz",
    "write directions over time with --output, or replay it with `doastream serve`": "use doastream.stream",
    "add --output": "use doastream.stream",
    "--wait": "wait_s",
    "give the rate": "give rate_hz",
}


def settings_of(array: Any, keywords: Mapping[str, Any], names: Sequence[str]) -> Settings:
    """`names` are the input's paths or URL, if it has any. None is as good as leaving a keyword out."""
    if not isinstance(array := _plain(array), str | list | None):
        raise SetupError(
            f"array is {array!r:.80}; give an Array, its positions or a text such as 'ula:8:0.5'"
        )
    if array and all(isinstance(x_m, int | float) for x_m in array):  # positions along a line
        array = [[x_m, 0] for x_m in array]
    layer: Layer = {"input": Given(names[0], "the input")} if len(names) == 1 and "://" in names[0] else {}
    for word, value in {"array": array, **keywords}.items():
        if word not in _NAMES and word != "config":
            meant = _ELSEWHERE.get(word) or suggestion(word.lower(), [*KEYWORDS.values(), *_OWN])
            remedy = (
                f"did you mean {meant}?" if meant else f"they are {', '.join([*KEYWORDS.values(), *_OWN])}"
            )
            raise SetupError(f"{word} is not one of the keywords; {remedy}")
        if value is not None and (name := _NAMES.get(word)):
            if name in layer:
                raise SetupError(f"{layer[name].origin} and {word} are the same setting; keep one")
            if FLAGS[name].metavar == "FILE" and not isinstance(value, str | os.PathLike | Response):
                raise SetupError(
                    f"{word} is of type {type(value).__name__}; save it, and give the file's path"
                )
            layer[name] = Given(_plain(value), word)
    # Objects that no flag can spell take the place of a checked name.
    method = layer.pop("method").value if callable(keywords.get("method")) else None
    response = layer.pop("response").value if isinstance(keywords.get("response"), Response) else None
    file = from_file(list(FLAGS), Path(config)) if (config := keywords.get("config")) else {}
    settings = settings_from(merged(file, layer), names or None)
    settings = settings.with_response(response) if response else settings
    return settings.model_copy(update={"method": method}) if method else settings


def in_keywords(message: str) -> str:
    """A message for the command line, with keywords in place of its flags. Quoted commands stay."""
    for phrase, instead in _PHRASES.items():
        message = message.replace(phrase, instead)
    return _FLAG.sub(_as_keyword, message)


@contextmanager
def errors_in_keywords() -> Iterator[None]:
    try:
        yield
    except DoaError as error:
        error.args = (in_keywords(str(error)),)
        raise


def _as_keyword(flag: re.Match[str]) -> str:
    if not flag[2] or (keyword := KEYWORDS.get(flag[2].replace("-", "_"))) is None:
        return flag[0]
    is_switch = not FLAGS[flag[2].replace("-", "_")].metavar
    value = str(not flag[1]) if is_switch else "(LO, HI)" if flag[3] == "LO:HI" else flag[3]
    return f"{keyword}={value}" if value else keyword


def _plain(value: Any) -> Any:
    value = value.positions_m if isinstance(value, Array) else value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
