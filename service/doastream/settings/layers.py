"""Settings from layers of given values, each of which remembers where the user wrote it."""

import difflib
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from doastream.errors import DoaError, SetupError
from doastream.formats.text.decoding import read_text
from doastream.formats.text.units import UnitError
from doastream.settings.locate import LocateSettings
from doastream.settings.mqtt import MQTT_FILES
from doastream.settings.processing import ALTERNATIVES, Settings, is_array_file

CONFIG_VERSION = 1
EVERY_NAME = {*Settings.model_fields, *LocateSettings.model_fields}
MEASURED = ("calibration", "response", "noise_reference")
_Model = TypeVar("_Model", bound=BaseModel)


class Given(NamedTuple):
    value: Any
    origin: str
    """Where the user wrote it, for error messages."""


Layer = dict[str, Given]


def merged(*layers: Layer) -> Layer:
    """Later layers outrank earlier ones."""
    result: Layer = {}
    for layer in layers:
        for pair in ALTERNATIVES:
            if layer.keys() & pair:  # --frequency must beat a file's wavelength, not clash with it
                result = {name: given for name, given in result.items() if name not in pair}
        result |= layer
    return result


def validated(model: type[_Model], layer: Layer) -> _Model:
    try:
        return model.model_validate({name: given.value for name, given in layer.items()})
    except ValidationError as error:
        raise SetupError(_explain(error, layer)) from None


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` is most likely a typo of."""
    return next(iter(difflib.get_close_matches(word, list(known), n=1, cutoff=cutoff)), None)


def from_file(names: Sequence[str], path: Path) -> Layer:
    try:
        table = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SetupError(f'{path} is not valid TOML: {error}; write lines like noise = "band:1"') from None
    version = next((table.pop(key) for key in list(table) if key.lower() == "version"), CONFIG_VERSION)
    if version not in (CONFIG_VERSION, str(CONFIG_VERSION)):
        raise SetupError(f"{path} has version {version!r}; this release reads version = {CONFIG_VERSION}")
    layer = from_keys(names, table, str(path))
    for name, (value, origin) in layer.items():
        if _is_path(name, value):  # so that the file means the same from any working directory
            layer[name] = Given(str(path.parent / value), origin)
    return layer


def _is_path(name: str, value: Any) -> bool:
    if not isinstance(value, str):
        return False
    if name == "array":
        return is_array_file(value)
    return name in (*MEASURED, *MQTT_FILES, "state") or (name in ("input", "gps") and ":" not in value)


def from_keys(names: Sequence[str], table: Mapping[str, Any], origin: str) -> Layer:
    layer: Layer = {}
    for key, value in table.items():
        name = key.lower().replace("-", "_")
        if isinstance(value, dict):
            raise SetupError(f"{origin} has a section {key!r}; put every setting at the top level")
        if name not in names and name in EVERY_NAME:
            raise SetupError(f"{key!r} in {origin} is a setting of another command; give each its own file")
        if name not in names:
            meant = suggestion(name, [*names, "version"])
            remedy = f"did you mean {meant!r}?" if meant else f"the settings are {', '.join(names)}"
            raise SetupError(f"{key!r} in {origin} is not a setting; {remedy}")
        if name in layer:
            raise SetupError(f"{origin} sets {name} twice; keep one")
        layer[name] = Given(value, f"{key} in {origin}")
    return layer


def _explain(error: ValidationError, given: Layer) -> str:
    """The first problem, in the words that the user typed."""
    problems = error.errors()
    field = problems[0]["loc"][:1]
    # A value that fits no member of a union is best explained by the member that got furthest.
    problem = max((p for p in problems if p["loc"][:1] == field), key=lambda p: len(p["loc"]))
    cause = problem.get("ctx", {}).get("error")
    if (isinstance(cause, DoaError) and not isinstance(cause, UnitError)) or not field:
        return str(cause)
    name = str(field[0])
    reason = str(cause or problem["msg"]).replace("Input should", "it should")
    if problem["type"] == "float_parsing":
        reason = "write a number with no unit and a point for decimals, such as 0.5 or 1e-3"
    return f"{given[name].origin} is {given[name].value!r:.80}; {reason}"
