"""The value of --signals: auto, off, or a list of channels."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from doastream.formats.text.units import quantity

MOST_SIGNALS = 256
MEMORY_S = 60.0
"""How long a silent signal keeps its id, unless the track hold is longer."""


def _channels(value: Any) -> Any:
    if isinstance(value, str):
        if (word := value.strip().lower()) in ("auto", "off"):
            return None if word == "off" else word
        value = [part for part in value.split(",") if part.strip()]
    if not isinstance(value, list | tuple):
        return value
    if not 0 < len(value) <= MOST_SIGNALS:
        raise ValueError(f"give auto, off, or from 1 to {MOST_SIGNALS} channels as OFFSET:WIDTH")
    channels = tuple(map(_channel, value))
    if len(set(channels)) < len(channels):
        raise ValueError("name each channel once")
    return channels


def _channel(value: Any) -> tuple[float, float]:
    pair = value.split(":") if isinstance(value, str) else value
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise ValueError("give auto, off, or OFFSET:WIDTH for each channel, such as -250k:12.5k,100k:25k")
    offset_hz, width_hz = (quantity(str(each), "Hz") for each in pair)
    if width_hz <= 0:
        raise ValueError("give each channel a width above 0")
    return offset_hz, width_hz


Signals = Annotated[Literal["auto"] | tuple[tuple[float, float], ...] | None, BeforeValidator(_channels)]
