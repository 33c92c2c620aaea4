"""The `gnuradio://` feed: a ZMQ PUB Sink or ZMQ PUSH Sink. See docs/reference/feeds.md."""

from dataclasses import dataclass

from doastream.errors import SetupError
from doastream.feeds.gnuradio.stream import SinkDecoder
from doastream.feeds.zeromq.connection import Endpoint, SenderKind, binds
from doastream.feeds.zeromq.subscriber import ZeroMqSubscriber
from doastream.formats.address import split_host
from doastream.formats.datatypes import DATATYPES, Datatype
from doastream.formats.feed import FeedItem, Loss
from doastream.formats.gnuradio.layout import Layout
from doastream.formats.gnuradio.tags import TagState
from doastream.formats.wire import Part

MAX_CHANNELS = 1024
MAX_VLEN = 2**24

_OPTIONS = ("socket", "key", "tags", "channels", "vlen", "dtype", "rate", "frequency", "bind", "lossless")
_KINDS: dict[str, tuple[SenderKind, ...]] = {"auto": ("PUB", "PUSH"), "pub": ("PUB",), "push": ("PUSH",)}


@dataclass(frozen=True, slots=True)
class Sink:
    endpoint: Endpoint
    tags: bool | None
    channels: int | None
    vlen: int | None
    datatype: Datatype
    tuning: TagState

    def stream(self, expected_channels: int | None) -> SinkDecoder:
        channels = self.channels or expected_channels
        if channels is None:
            raise SetupError(
                "a GNU Radio sink does not state its channel count; add ?channels=M to the input"
            )
        vlen = self.vlen or channels
        if vlen != 1 and vlen % channels:
            raise SetupError(
                f"vlen={vlen} cannot hold {channels} channels; give 1 or a multiple of {channels}"
            )
        return SinkDecoder(Layout(channels, vlen, self.datatype), self.tuning, tags=self.tags)


def parse_url(url: str) -> Sink:
    address, options = split_host(url, _OPTIONS)
    bind, key = binds(address, options), options.values.get("key", "").encode(errors="replace")
    kinds = _KINDS[options.choice("socket", _KINDS, "auto")]
    if key and "PUB" not in kinds:
        raise SetupError("a PUSH sink has no key; leave out key= or socket=push")
    return Sink(
        # Only the side that connects can try one kind after the other.
        Endpoint(
            address, bind, kinds[:1] if bind or key else kinds, topic=key, lossless=options.flag("lossless")
        ),
        options.flag("tags") if options.values.get("tags", "auto") != "auto" else None,
        options.count("channels", MAX_CHANNELS),
        options.count("vlen", MAX_VLEN),
        DATATYPES[options.choice("dtype", DATATYPES, "cf32_le")],
        TagState(options.positive("frequency"), options.positive("rate")),
    )


class GnuRadioFeed(ZeroMqSubscriber):
    def __init__(self, url: str, channels: int | None) -> None:
        sink = parse_url(url)
        self._stream = sink.stream(channels)
        super().__init__(sink.endpoint)

    def _decode(self, parts: list[Part], *, skip: bool, reconnected: bool) -> list[FeedItem]:
        key = self._endpoint.topic
        if key and parts[0] != key:  # ZeroMQ matches by prefix
            return [Loss("malformed", f"the sink's key is {bytes(parts[0][:40])!r}; check key= in the input")]
        return self._stream.items(parts, skip=skip, reconnected=reconnected)
