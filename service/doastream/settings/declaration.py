"""How a setting is declared: its place in --help, and the kinds of number that it may take.

A setting takes units by ending its annotation with one, as in `In("Hz")` or `RangeIn("deg")`.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field
from pydantic.fields import FieldInfo

from doastream.formats.text.units import In, indices


class Group(StrEnum):
    """The headings of --help, in order."""

    INPUT = "input"
    SELECTION = "selection"
    ARRAY = "array"
    ESTIMATION = "estimation"
    LIVE = "window and tracking"
    LOCATING = "locating"
    MAP = "map"
    API = "API"
    BROKER = "MQTT broker"
    TUNING = "tuning of two-step and joint (the defaults suit the array)"


@dataclass(frozen=True)
class Flag:
    """How a setting appears outside Python."""

    group: Group
    metavar: str = ""
    live: bool = False
    """It concerns only the running service, so `estimate` has no flag for it."""


def no_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


def _split(value: Any) -> Any:
    if isinstance(value, list):
        return [k for item in value for k in (indices(item) if isinstance(item, str) else [item])]
    return indices(value) if isinstance(value, str) else value


def _distinct(channels: tuple[int, ...] | None) -> tuple[int, ...] | None:
    if channels and (min(channels) < 0 or len(set(channels)) < len(channels)):
        raise ValueError("name each channel once, counting from 0")
    return channels


Channels = Annotated[tuple[int, ...] | None, BeforeValidator(_split), AfterValidator(_distinct)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(no_bool)]
Count = Annotated[int, Field(ge=1, le=10**12), In("count")]


def unit_of(field: FieldInfo) -> In | None:
    """What reads the field's text, wherever in its annotation that stands."""
    parts: list[Any] = [*field.metadata, field.annotation]
    for part in parts:
        if isinstance(part, In):
            return part
        parts += get_args(part)
    return None


def flags_of(model: type[BaseModel]) -> dict[str, Flag]:
    fields = model.model_fields.items()
    return {name: next(item for item in field.metadata if isinstance(item, Flag)) for name, field in fields}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")
