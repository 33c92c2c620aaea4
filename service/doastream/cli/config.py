"""Gathers settings from flags, DOASTREAM_* variables and a TOML file, in that order of precedence."""

import argparse
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from doastream.errors import SetupError
from doastream.formats.text.units import Unit, UnitError, quantity
from doastream.offline.array_settings import settings_from
from doastream.settings.declaration import Group, flag_of, flags_of
from doastream.settings.layers import (
    EVERY_NAME,
    MEASURED,
    Given,
    Layer,
    from_file,
    from_keys,
    merged,
    suggestion,
    validated,
)
from doastream.settings.locate import LocateSettings
from doastream.settings.processing import FLAGS, Settings

_PREFIX = "DOASTREAM_"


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
    given = _layers(list(FLAGS), args, defaults or {}, environ)
    for name in MEASURED if raw or not calibrated else unread:
        given.pop(name, None)
    return settings_from(given, None if raw else getattr(args, "files", None) or ())


def load_locate_settings(args: argparse.Namespace, environ: Mapping[str, str] = os.environ) -> LocateSettings:
    return validated(LocateSettings, _layers(list(LocateSettings.model_fields), args, {}, environ))


def _layers(
    names: Sequence[str], args: argparse.Namespace, defaults: Mapping[str, Any], environ: Mapping[str, str]
) -> Layer:
    config = args.config or environ.get(_PREFIX + "CONFIG")
    flags = {
        name: Given(value, flag_of(name))
        for name in names
        if (value := getattr(args, name, None)) is not None
    }
    file = from_file(names, Path(config)) if config else {}
    return merged(from_keys(names, defaults, "the defaults"), file, _from_variables(names, environ), flags)


def _help(field: FieldInfo) -> str:
    default = "" if field.is_required() or field.default is None else f" Default: {field.default}."
    return f"{field.description}{default}".replace("%", "%%")


def _from_variables(names: Sequence[str], environ: Mapping[str, str]) -> Layer:
    layer: Layer = {}
    for variable, value in environ.items():
        name = variable.removeprefix(_PREFIX).lower()
        # Compose files pass unset variables on as empty ones.
        if not variable.startswith(_PREFIX) or not value.strip() or name == "config":
            continue
        if name in names:
            layer[name] = Given(value, variable)
        # Tests and orchestrators use the prefix too, so only a near miss counts as a typo.
        elif name not in EVERY_NAME and (meant := suggestion(name, [*names, "config"], cutoff=0.75)):
            raise SetupError(f"{variable} is not a setting; did you mean {_PREFIX}{meant.upper()}?")
    return layer
