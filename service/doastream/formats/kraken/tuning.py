"""What a KrakenSDR's tuners can be set to, and what its frames say that they are set to."""

from functools import lru_cache
from typing import NamedTuple
from urllib.parse import quote, urlencode

import numpy as np

from doastream.errors import SetupError
from doastream.formats.address import Options, split_host

GAIN_STEPS_DB = (
    *(0.0, 0.9, 1.4, 2.7, 3.7, 7.7, 8.7, 12.5, 14.4, 15.7, 16.6, 19.7, 20.7, 22.9, 25.4),
    *(28.0, 29.7, 32.8, 33.8, 36.4, 37.2, 38.6, 40.2, 42.1, 43.4, 43.9, 44.5, 48.0, 49.6),
)
"""V1 acknowledges any other gain, and ignores it."""
MAX_GAIN_DB = 50.0
MIN_TUNE_HZ = 24e6
MAX_TUNE_HZ = 1e10


class Generation(NamedTuple):
    data_port: int
    max_tune_hz: float
    options: tuple[str, ...]


GENERATIONS = {
    "kraken": Generation(5000, 1766e6, ("tune", "gain", "control")),
    # V2 also runs a model with a downconverter, so its upper limit is left to the firmware.
    "kraken2": Generation(8091, MAX_TUNE_HZ, ("tune", "gain", "control", "rate")),
}


class ReceiverTuning(NamedTuple):
    """None leaves that one as the receiver has it."""

    frequency_hz: float | None = None
    gain_db: float | None = None

    def stepped(self) -> "ReceiverTuning":
        """The nearest that the tuners can do: whole hertz, and one of their gains."""
        hz, db = self
        return ReceiverTuning(
            None if hz is None else float(round(hz)),
            None if db is None else min(GAIN_STEPS_DB, key=lambda step: abs(step - db)),
        )


def split_url(url: str) -> tuple[str, Options]:
    generation = GENERATIONS[_scheme(url)]
    return split_host(url, generation.options, generation.data_port)


def is_kraken(url: str | None) -> bool:
    return _scheme(url or "") in GENERATIONS


def tuning_in(url: str | None) -> ReceiverTuning:
    """What the options of an input ask for. Nothing, unless it is a Kraken."""
    if url is None or not is_kraken(url):
        return ReceiverTuning()
    _, options = split_url(url)
    check_tuning(tuning := ReceiverTuning(options.number("tune"), options.number("gain")), url)
    return tuning


def with_tuning(url: str, tuning: ReceiverTuning) -> str:
    """The input with these values in place of its own. One that is no Kraken stays as it is."""
    if tuning == ReceiverTuning() or not is_kraken(url):
        return url
    asked = {
        key: repr(value) for key, value in zip(("tune", "gain"), tuning, strict=True) if value is not None
    }
    return f"{url.partition('?')[0]}?{urlencode(split_url(url)[1].values | asked, quote_via=quote)}"


def check_tuning(tuning: ReceiverTuning, url: str) -> None:
    """SetupError unless the input at `url` can be set so."""
    hz, db = tuning
    if hz is None and db is None:
        return
    if (generation := GENERATIONS.get(_scheme(url))) is None:
        name = "gain" if hz is None else "tune"
        raise SetupError(
            f"this input cannot be tuned: only kraken:// and kraken2:// take {name}; leave it out, "
            "and set the receiver with its own controls"
        )
    if hz is not None and not MIN_TUNE_HZ <= hz <= generation.max_tune_hz:
        raise SetupError(
            f"a Kraken cannot tune to {hz:.12g} Hz; give {megahertz(MIN_TUNE_HZ)} to "
            f"{megahertz(generation.max_tune_hz)}, such as 433.92MHz"
        )
    if db is not None and not 0 <= db <= MAX_GAIN_DB:
        raise SetupError(f"a Kraken has no gain of {db:g} dB; give 0 to {MAX_GAIN_DB:g}")


def megahertz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e6:.12g} MHz"


def _scheme(url: str) -> str:
    name, separator, _ = url.partition("://")
    return name.lower() if separator else ""


# Likeliest first. A float32 is 32 Hz from the next at 433 MHz, and 128 Hz at the top of the tuners' range.
_RASTERS_HZ = (25_000, 6250, 1000, 250, 3125, 100, 50, 10)
_AIRBAND_HZ, _AIRBAND_RASTER_HZ = (118e6, 137e6), 25_000 / 3


@lru_cache(maxsize=64)
def from_float32(stated_hz: float, asked_hz: float | None = None) -> float:
    """The frequency that V2 rounded to `stated_hz`: the one asked for if that fits, or the likeliest channel.

    Stations are paired by equal frequencies, so 446 006 240 must come out as 446 006 250.
    """
    airband = [_AIRBAND_RASTER_HZ] if _AIRBAND_HZ[0] <= stated_hz <= _AIRBAND_HZ[1] else []
    guesses = [round(round(stated_hz / step) * step) for step in (*airband, *_RASTERS_HZ)]
    fitting = (hz for hz in (asked_hz, *guesses) if hz and float(np.float32(hz)) == stated_hz)
    return float(next(fitting, stated_hz))
