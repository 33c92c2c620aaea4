"""Gathers settings from flags, DOASTREAM_* variables and a TOML file, in that order of precedence."""

import argparse
import difflib
import os
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from doastream.errors import DoaError, SetupError
from doastream.formats.text.decoding import read_text
from doastream.formats.text.units import Unit, UnitError, quantity
from doastream.settings.declaration import Channels, Flag, Group, flag_of
from doastream.settings.locate import LocateSettings
from doastream.settings.mqtt import MQTT_FILES
from doastream.settings.processing import ALTERNATIVES, Settings, is_array_file

CONFIG_VERSION = 1
_PREFIX = "DOASTREAM_"
_EVERY_NAME = {*Settings.model_fields, *LocateSettings.model_fields}
_MEASURED = ("calibration", "response", "noise_reference")
_Model = TypeVar("_Model", bound=BaseModel)


def flags_of(model: type[BaseModel]) -> dict[str, Flag]:
    fields = model.model_fields.items()
    return {name: next(item for item in field.metadata if isinstance(item, Flag)) for name, field in fields}


FLAGS = flags_of(Settings)


class NoArrayError(SetupError):
    """Neither the settings nor the recording give the array."""


class _Given(NamedTuple):
    value: Any
    origin: str
    """Where the user wrote it, for error messages."""


_Layer = dict[str, _Given]


def add_flags(
    parser: argparse.ArgumentParser, model: type[BaseModel] = Settings, *, omit: Iterable[str] = ()
) -> None:
    """One flag for each setting."""
    parser.add_argument("--config", metavar="FILE.toml", help="Read settings from this file.")
    groups = {group: parser.add_argument_group(group.value) for group in Group}
    for name, flag in flags_of(model).items():
        if name in omit:
            continue
        field = model.model_fields[name]
        add = groups[flag.group].add_argument
        if field.annotation in (bool, bool | None):
            add(flag_of(name), action=argparse.BooleanOptionalAction, help=field.description)
        else:
            add(flag_of(name), metavar=flag.metavar, help=_help(field))


def flag_quantity(text: str, unit: Unit) -> float:
    """For argparse types, which put the flag's name before the error."""
    try:
        return quantity(text, unit)
    except UnitError as error:
        raise argparse.ArgumentTypeError(f"{text!r:.80} is not understood; {error}") from None


def seconds(text: str) -> float:
    """An argparse type."""
    if (value := flag_quantity(text, "s")) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above zero")
    return value


def load_settings(
    args: argparse.Namespace,
    *,
    defaults: Mapping[str, Any] | None = None,
    environ: Mapping[str, str] = os.environ,
    calibrated: bool = True,
    unread: Iterable[str] = (),
    raw: bool = False,
) -> Settings:
    """The validated settings. `defaults` rank below the file, and a recording's geometry below those.

    Unless `calibrated`, no calibration or response is read; `unread` names single settings to pass over.
    `raw` is for storing samples as they come: it reads neither of those two, nor a recording's geometry.
    """
    merged = _gather(list(FLAGS), args, defaults or {}, environ)
    for name in _MEASURED if raw or not calibrated else unread:
        merged.pop(name, None)
    if not raw and "array" not in merged:
        merged = _from_recording(getattr(args, "files", None) or (), merged) | merged
    if "array" not in merged:
        raise NoArrayError(
            f"--array is missing; give {Settings.model_fields['array'].description}".rstrip(".")
        )
    return _validated(Settings, merged)


def load_locate_settings(args: argparse.Namespace, environ: Mapping[str, str] = os.environ) -> LocateSettings:
    return _validated(LocateSettings, _gather(list(LocateSettings.model_fields), args, {}, environ))


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known word that `word` is most likely a typo of."""
    return next(iter(difflib.get_close_matches(word, list(known), n=1, cutoff=cutoff)), None)


def _gather(
    names: Sequence[str], args: argparse.Namespace, defaults: Mapping[str, Any], environ: Mapping[str, str]
) -> _Layer:
    config = args.config or environ.get(_PREFIX + "CONFIG")
    merged: _Layer = {}
    for layer in (
        _from_keys(names, defaults, "the defaults"),
        _from_file(names, Path(config)) if config else {},
        _from_variables(names, environ),
        _from_flags(names, args),
    ):
        for pair in ALTERNATIVES:
            if layer.keys() & pair:  # --frequency must beat a file's wavelength, not clash with it
                merged = {name: given for name, given in merged.items() if name not in pair}
        merged |= layer
    return merged


def _validated(model: type[_Model], merged: _Layer) -> _Model:
    try:
        return model.model_validate({name: given.value for name, given in merged.items()})
    except ValidationError as error:
        raise SetupError(_explain(error, merged)) from None


def _help(field: FieldInfo) -> str:
    default = "" if field.is_required() or field.default is None else f" Default: {field.default}."
    return f"{field.description}{default}".replace("%", "%%")


def _from_flags(names: Sequence[str], args: argparse.Namespace) -> _Layer:
    values = {name: getattr(args, name, None) for name in names}
    return {name: _Given(value, flag_of(name)) for name, value in values.items() if value is not None}


def _from_variables(names: Sequence[str], environ: Mapping[str, str]) -> _Layer:
    layer: _Layer = {}
    for variable, value in environ.items():
        name = variable.removeprefix(_PREFIX).lower()
        # Compose files pass unset variables on as empty ones.
        if not variable.startswith(_PREFIX) or not value.strip() or name == "config":
            continue
        if name in names:
            layer[name] = _Given(value, variable)
        # Tests and orchestrators use the prefix too, so only a near miss counts as a typo.
        elif name not in _EVERY_NAME and (meant := suggestion(name, [*names, "config"], cutoff=0.75)):
            raise SetupError(f"{variable} is not a setting; did you mean {_PREFIX}{meant.upper()}?")
    return layer


def _from_file(names: Sequence[str], path: Path) -> _Layer:
    try:
        table = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SetupError(f'{path} is not valid TOML: {error}; write lines like noise = "band:1"') from None
    version = next((table.pop(key) for key in list(table) if key.lower() == "version"), CONFIG_VERSION)
    if version not in (CONFIG_VERSION, str(CONFIG_VERSION)):
        raise SetupError(f"{path} has version {version!r}; this release reads version = {CONFIG_VERSION}")
    layer = _from_keys(names, table, str(path))
    for name, (value, origin) in layer.items():
        if _is_path(name, value):  # so that the file means the same from any working directory
            layer[name] = _Given(str(path.parent / value), origin)
    return layer


def _from_recording(files: Sequence[str], given: _Layer) -> _Layer:
    """The array, and with it the heading, which holds only for the recording's own axes."""
    source = given["input"].value if "input" in given else None
    if paths := files or ([source] if isinstance(source, str) and "://" not in source else []):
        # Loaded here so that the service's API process carries no file readers unless it must.
        from doastream.feeds.open import recording_array, recording_heading

        try:
            channels = TypeAdapter(Channels).validate_python(
                given["channels"].value if "channels" in given else None
            )
        except ValidationError:
            value, origin = given["channels"]
            raise SetupError(f"{origin} is {value!r:.80}; name each channel once, counting from 0") from None
        if (array := recording_array(paths, channels)) is not None:
            stated = {"array": array.positions_m.tolist(), "heading": recording_heading(paths)}
            return _from_keys(list(FLAGS), stated, "the recording")
    return {}


def _is_path(name: str, value: Any) -> bool:
    if not isinstance(value, str):
        return False
    if name == "array":
        return is_array_file(value)
    return name in (*_MEASURED, *MQTT_FILES) or (name == "input" and ":" not in value)


def _from_keys(names: Sequence[str], table: Mapping[str, Any], origin: str) -> _Layer:
    layer: _Layer = {}
    for key, value in table.items():
        name = key.lower().replace("-", "_")
        if isinstance(value, dict):
            raise SetupError(f"{origin} has a section {key!r}; put every setting at the top level")
        if name not in names and name in _EVERY_NAME:
            raise SetupError(f"{key!r} in {origin} is a setting of another command; give each its own file")
        if name not in names:
            meant = suggestion(name, [*names, "version"])
            remedy = f"did you mean {meant!r}?" if meant else f"the settings are {', '.join(names)}"
            raise SetupError(f"{key!r} in {origin} is not a setting; {remedy}")
        if name in layer:
            raise SetupError(f"{origin} sets {name} twice; keep one")
        layer[name] = _Given(value, f"{key} in {origin}")
    return layer


def _explain(error: ValidationError, given: _Layer) -> str:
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
