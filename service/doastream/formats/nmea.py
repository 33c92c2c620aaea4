"""NMEA 0183 sentences, as gpsd passes them on or a logger saves them."""

import re
from typing import Any

from doastream.model.navigator import CompassReading

COMPASS_SENTENCE = re.compile(rb"\$[A-OQ-Z][A-Z](?:HDT|THS|HDG|HDM),")

Fields = dict[str, Any]


def parse(sentence: bytes) -> Fields:
    """By pynmeagps's names, with the type as `kind`. Empty for a damaged one. It needs no checksum."""
    import pynmeagps  # most stations never meet a sentence

    body, star, checksum = sentence.strip().partition(b"*")
    try:  # any talker will do, though the library knows only some
        if star and pynmeagps.calc_checksum(body[1:].decode()) != checksum[:2].decode().upper():
            return {}
        message = pynmeagps.NMEAReader.parse(b"$GP" + body[3:] + b"*00", validate=pynmeagps.VALNONE)
    except (pynmeagps.NMEAParseError, pynmeagps.NMEAMessageError, pynmeagps.NMEATypeError, ValueError):
        return {}
    fields = vars(message) | {"kind": message.msgID} if message else {}
    return {name: value for name, value in fields.items() if value != ""}


def number(fields: Fields, key: str, low: float, high: float) -> float | None:
    value: Any = fields.get(key)
    return float(value) if type(value) in (int, float) and low <= value <= high else None


def eastward(fields: Fields, key: str) -> float | None:
    """An angle whose side stands in the next field."""
    degrees = number(fields, key, -180, 180)
    return -degrees if degrees and fields.get(f"{key}EW") == "W" else degrees


def compass_reading(fields: Fields) -> CompassReading | None:
    for key in ("headingT", "headt"):
        if (true_deg := number(fields, key, -360, 360)) is not None and fields.get("mi") != "V":
            return CompassReading(true_deg)
    if (sensor_deg := number(fields, "headingM", -360, 360)) is None:
        return None
    return CompassReading(
        sensor_deg + (eastward(fields, "deviation") or 0.0), True, eastward(fields, "variation")
    )
