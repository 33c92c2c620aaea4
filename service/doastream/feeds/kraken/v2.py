"""The `kraken2://` feed: Heimdall V2, which pushes packets of 8-bit samples to every client."""

import itertools
import socket
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from doastream.errors import InputError
from doastream.feeds.kraken.client import KrakenClient, Receiver
from doastream.feeds.kraken.control import request_v2
from doastream.feeds.kraken.tuner import Stated
from doastream.feeds.tcp_client import HungUp, receive
from doastream.formats.feed import Block, FeedItem
from doastream.formats.kraken.frame import MAX_CHANNELS
from doastream.formats.kraken.tuning import from_float32
from doastream.formats.samples.reading import clipped_channels
from doastream.formats.wire import MAX_FRAME_BYTES, MAX_QUANTITY, Part

SAMPLE_RATE_HZ = 2.4e6
"""Fixed when the firmware is built, and never sent."""

# Big-endian, unlike the frequencies and gains that follow.
_START = struct.Struct(">4s5I4xI")
_CONVERGED, _STALE = 4, 0x200
_INCOHERENT = 0x400 | 0x800  # later firmware flags its wideband scan and its independent tuners
_STATES = {
    0: "aligning its channels in time",
    1: "measuring its channels' phases",
    2: "applying its calibration",
    3: "verifying its calibration",
    5: "settling after a retune",
    6: "measuring its equaliser",
}
# The sender writes round(127 x + 128). Later firmware centres on 127.5, which `dc_offset` covers.
_ZERO, _FULL_SCALE = 128, 127

_SHORT_WRITE = (
    "closed the connection in the middle of a packet: Heimdall V2 drops a client when a packet does not fit "
    "its send buffer, which on Linux starts too small for any other machine, however fast the link. Run "
    "`sudo sysctl -w net.ipv4.tcp_wmem='4096 4194304 8388608'` on the Kraken, update its software, or run "
    "doastream on it"
)
_FELL_BEHIND = ". If that is done, the link or this machine fell behind: five channels need 200 Mbit/s"


@dataclass(frozen=True, slots=True)
class Packet:
    status: int
    noise_source_on: bool
    retunes: int
    retuning: bool
    frequencies_hz: tuple[float, ...]
    gains_db: tuple[float, ...]
    """-1 where it is automatic."""
    payload: Part

    @property
    def unusable_because(self) -> str | None:
        """What the receiver is doing instead, to follow "the Kraken is"."""
        if self.status & _INCOHERENT or len(set(self.frequencies_hz)) > 1:
            return "running its tuners separately; leave its wideband scan or independent mode"
        if (state := self.status & 0xFF) != _CONVERGED:
            return _STATES.get(state, "in an unknown state of calibration")
        if self.noise_source_on:
            return "calibrating on its noise source"
        if self.retuning:
            return "retuning"
        if self.status & _STALE:
            return "reporting its calibration as stale; calibrate it again"
        return None

    def block(self, sample_rate_hz: float) -> Block:
        raw = np.frombuffer(self.payload, np.uint8).reshape(len(self.frequencies_hz), -1)
        values = np.subtract(raw, _ZERO, dtype=np.float32)
        values /= _FULL_SCALE
        samples = values.view(np.complex64).T
        return Block(
            samples,
            sample_rate_hz=sample_rate_hz,
            frequency_hz=self.frequencies_hz[0] or None,
            clipped=clipped_channels(samples, 1.0),
            dc_offset=True,
            exact_frequency=True,
        )


def read_packet(take: Callable[[int], Part], asked_hz: float | None = None) -> Packet:
    """`take(n)` returns the next n bytes. Sizes are checked before it is asked for them."""
    magic, channels, length, status, noise, retunes, retuning = _START.unpack(take(_START.size))
    if magic != b"MCHQ":
        raise InputError(
            "the packet does not start with MCHQ; check that the port is Heimdall V2's data port"
        )
    if not 1 <= channels <= MAX_CHANNELS or not 0 < 2 * channels * length <= MAX_FRAME_BYTES:
        raise InputError(
            f"the Kraken packet states {channels} channels of {length} samples; the limits are "
            f"{MAX_CHANNELS} channels and {MAX_FRAME_BYTES >> 20} MiB, so check the firmware's version"
        )
    tuners = np.frombuffer(take(8 * channels), "<f4").reshape(channels, 2)
    stated_hz, gains_db = tuners[:, 0].tolist(), tuple(np.nan_to_num(tuners[:, 1], nan=-1).tolist())
    if not all(hz == 0 or 1 <= hz <= MAX_QUANTITY for hz in stated_hz):
        raise InputError("the Kraken packet states an impossible frequency; check the firmware's version")
    frequencies_hz = tuple(from_float32(hz, asked_hz) for hz in stated_hz)
    payload = take(2 * channels * length)
    return Packet(status, noise != 0, retunes, retuning != 0, frequencies_hz, gains_db, payload)


def parse_url(url: str) -> tuple[str, float]:
    receiver = Receiver.parse(url)
    return receiver.address, receiver.options.positive("rate") or SAMPLE_RATE_HZ


class Kraken2Feed(KrakenClient):
    refusal_causes = (
        "check that Heimdall V2 is running and has found its tuners, and that no firewall is in the way; "
        "for the V1 firmware, write kraken://"
    )
    hang_up_causes = "it stopped, or dropped a reader that fell behind: five channels need 200 Mbit/s"

    def __init__(self, url: str, channels: int | None) -> None:
        _, self._sample_rate_hz = parse_url(url)
        super().__init__(Receiver.parse(url), request_v2)

    def _session(self, link: socket.socket) -> Iterator[FeedItem]:
        for count in itertools.count():
            if not link.recv(1, socket.MSG_PEEK):
                return
            try:
                packet = read_packet(partial(receive, link), self.tuner.wanted.frequency_hz)
            except ConnectionError:
                raise HungUp(_SHORT_WRITE + (_FELL_BEHIND if count else "")) from None
            stated = Stated(packet.frequencies_hz[0], packet.gains_db)
            block = partial(packet.block, self._sample_rate_hz)
            yield from self._admit(packet.unusable_because, stated, packet.retunes, block)
