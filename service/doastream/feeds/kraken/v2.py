"""The `kraken2://` feed: Heimdall V2, which pushes packets of 8-bit samples to every client."""

import socket
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from doastream.errors import InputError
from doastream.feeds.tcp_client import Client, host_and_port, receive
from doastream.formats.address import split_host
from doastream.formats.events import Block, Event, Notice
from doastream.formats.kraken.frame import MAX_CHANNELS
from doastream.formats.samples.reading import clipped_channels
from doastream.formats.wire import MAX_FRAME_BYTES, MAX_QUANTITY, Part

PORT = 8091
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


@dataclass(frozen=True, slots=True)
class Packet:
    status: int
    noise_source_on: bool
    retunes: int
    retuning: bool
    frequencies_hz: tuple[float, ...]
    gains_db: bytes
    """Left packed: only a change matters."""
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
        )


def read_packet(take: Callable[[int], Part]) -> Packet:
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
    frequencies_hz = tuple(tuners[:, 0].tolist())
    if not all(hz == 0 or 1 <= hz <= MAX_QUANTITY for hz in frequencies_hz):
        raise InputError("the Kraken packet states an impossible frequency; check the firmware's version")
    payload = take(2 * channels * length)
    return Packet(status, noise != 0, retunes, retuning != 0, frequencies_hz, tuners[:, 1].tobytes(), payload)


def parse_url(url: str) -> tuple[str, float]:
    address, options = split_host(url, ["rate"], PORT)
    host_and_port(address)
    return address, options.positive("rate") or SAMPLE_RATE_HZ


class Kraken2Feed(Client):
    refusal_causes = (
        "check that Heimdall V2 is running and has found its tuners, and that no firewall is in the way; "
        "for the V1 firmware, write kraken://"
    )
    hang_up_causes = "it stopped, or dropped us because the link is too slow: five channels need 200 Mbit/s"

    def __init__(self, url: str, channels: int | None) -> None:
        address, self._sample_rate_hz = parse_url(url)
        super().__init__(address)

    def _session(self, link: socket.socket) -> Iterator[Event]:
        last = None
        while True:
            packet = read_packet(partial(receive, link))
            if (reason := packet.unusable_because) is not None:
                last = None
                yield Notice("calibrating", f"the Kraken is {reason}")
                continue
            tuning = (packet.frequencies_hz, packet.gains_db, packet.retunes)
            if last not in (None, tuning):
                yield Notice("retuned", "the Kraken's frequency, gain or channel count changed")
            last = tuning
            yield packet.block(self._sample_rate_hz)
