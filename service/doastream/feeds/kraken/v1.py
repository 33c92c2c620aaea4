"""The `kraken://` feed: the IQ server of Heimdall V1, which sends one frame per request."""

import itertools
import socket
from collections.abc import Iterator
from functools import partial

from doastream.feeds.kraken.client import KrakenClient, Receiver
from doastream.feeds.kraken.control import request_v1
from doastream.feeds.kraken.tuner import Stated
from doastream.feeds.tcp_client import SILENCE_S, receive
from doastream.formats.feed import FeedItem, Loss, Notice
from doastream.formats.kraken import frame as kraken_frame
from doastream.formats.kraken.frame import Header

# While nobody is connected the server keeps two frames, for however long that lasts.
_BUFFERED_FRAMES = 2
_MAX_SILENCE_S = 600.0


def parse_url(url: str) -> str:
    return Receiver.parse(url).address


class KrakenFeed(KrakenClient):
    refusal_causes = (
        "set out_data_iface_type = eth in daq_chain_config.ini (the default, shmem, opens no port), "
        "disable krakensdr.service, and start the DAQ without the Kraken DOA app; for the V2 suite, "
        "write kraken2://"
    )
    hang_up_causes = "check that the DAQ is still running"
    farewell = b"q"
    # A retune late in a calibration starts no new one, and the old phases are then flagged as good.
    tunes_while_calibrating = False

    def __init__(self, url: str, channels: int | None) -> None:
        super().__init__(Receiver.parse(url), request_v1)

    def _session(self, link: socket.socket) -> Iterator[FeedItem]:
        last: Header | None = None
        for count in itertools.count():
            # The server compares one read with the whole word: no newline, and one request at a time.
            link.sendall(b"IQDownload" if count else b"streaming")
            header = kraken_frame.parse_header(receive(link, kraken_frame.HEADER_BYTES))
            payload = receive(link, header.payload_bytes)
            _allow_for(link, header)
            if count < _BUFFERED_FRAMES:
                continue
            if last is not None:
                yield from changes(last, header)
            last = header
            stated = Stated(header.frequency_hz, [tenths / 10 for tenths in header.gains])
            block = partial(kraken_frame.block, header, payload)
            yield from self._admit(header.unusable_because, stated, header.sample_rate_hz, block)


def _allow_for(link: socket.socket, header: Header) -> None:
    """With strong decimation a frame takes longer to record than the usual silence."""
    duration_s = header.length / header.sample_rate_hz if header.sample_rate_hz else 0.0
    link.settimeout(max(link.gettimeout() or SILENCE_S, min(3 * duration_s, _MAX_SILENCE_S)))


def changes(last: Header, header: Header) -> Iterator[Loss | Notice]:
    """What happened between two frames in a row."""
    step = (header.index - last.index) % 2**32
    if step >= 2**31:
        yield Notice("restarted", f"the Kraken restarted: its frame count went back to {header.index}")
    elif step > 1:
        yield Loss(
            "gap",
            f"the Kraken dropped {step - 1} frame(s) that were not fetched in time; "
            "use a faster link, or raise decimation_ratio in daq_chain_config.ini",
            step - 1,
        )
