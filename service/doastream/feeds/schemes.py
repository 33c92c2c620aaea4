"""The live feeds, by the scheme of their URL. A new one is a row in the table here."""

from collections.abc import Callable
from dataclasses import dataclass

from doastream.errors import SetupError
from doastream.feeds import audio
from doastream.feeds.gnuradio import feed as gnuradio
from doastream.feeds.kraken import v1 as kraken
from doastream.feeds.kraken import v2 as kraken2
from doastream.feeds.zeromq import feed as zeromq
from doastream.formats.feed import Feed


@dataclass(frozen=True, slots=True)
class Scheme:
    place: str
    open: Callable[[str, int | None], Feed]


_SCHEMES = {
    "tcp": Scheme("HOST:PORT", zeromq.ZeroMqFeed),
    "gnuradio": Scheme("HOST:PORT", gnuradio.GnuRadioFeed),
    "kraken": Scheme("HOST[:PORT]", kraken.KrakenFeed),
    "kraken2": Scheme("HOST[:PORT]", kraken2.Kraken2Feed),
    "audio": Scheme("[DEVICE]", audio.AudioFeed),
}


def scheme_of(url: str) -> Scheme | None:
    name, separator, _ = url.partition("://")
    if separator and name.lower() not in _SCHEMES:
        raise SetupError(f"cannot read a {name!r} input; give {live_forms()} or a recording's path")
    return _SCHEMES[name.lower()] if separator else None


def live_forms() -> str:
    return ", ".join(f"{name}://{scheme.place}" for name, scheme in _SCHEMES.items())
