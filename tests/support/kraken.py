"""Both generations of the Kraken's servers on loopback, written from the protocol, not our parser.

`python -m tests.support.kraken` serves a simulated source until it is interrupted; `--help` has the scenes.
"""

import argparse
import itertools
import json
import queue
import socket
import struct
import sys
import threading
import time
from contextlib import suppress

import numpy as np

from doastream.formats.arrays.response import read_response
from doastream_sim import load_scenario
from tests.support.scenes import snapshots

FREQUENCY_HZ = 433_920_000
WAVELENGTH_M = 299_792_458 / FREQUENCY_HZ
RADIUS_M = 0.21
ETHERNET_BUFFER_BYTES = 87_040
"""The send buffer with which Linux starts a connection to another machine."""
_GAINS = [0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338, 364, 372]
_GAINS += [386, 402, 421, 434, 439, 445, 480, 496]


def circle_samples(angle_deg, count, *, frequency_hz=FREQUENCY_HZ, seed=0):
    """(count, 5) from a circle cabled the Kraken way: channel 0 forward, then clockwise."""
    turn = -2 * np.pi * np.arange(5) / 5
    positions_m = RADIUS_M * np.column_stack([np.cos(turn), np.sin(turn)])
    wavelength_m = 299_792_458 / frequency_hz
    return 0.2 * snapshots(angle_deg, count, positions_m=positions_m, wavelength_m=wavelength_m, seed=seed)


def narrowband_samples(angle_deg, t_s, frequency_hz, seed):
    """(len(t_s), 5) from that circle: a 1 kHz tone in narrow FM, 100 kHz above the centre, in white noise."""
    turn = np.radians(angle_deg) + 2 * np.pi * np.arange(5) / 5
    lead_s = RADIUS_M * np.cos(turn) / 299_792_458
    phase = 2 * np.pi * (100e3 * t_s[:, None] + (frequency_hz + 100e3) * lead_s)
    phase += 2.5 * np.sin(2 * np.pi * 1e3 * t_s[:, None])
    return 0.05 * np.exp(1j * phase) + drawn(np.eye(5), len(t_s), seed) / 3


def drawn(covariance, count, seed):
    """(count, M) Gaussian samples, scaled to suit an 8-bit converter."""
    white = np.random.default_rng(seed).standard_normal((count, 2 * len(covariance))).view(complex)
    return 0.15 * white @ np.linalg.cholesky(covariance / covariance.diagonal().real.max()).T


class TabulatedRing:
    """The ring in a response file, cabled the Kraken way and scaled to FREQUENCY_HZ.

    It plays the file's own rows, so that none of our interpolation is in the data.
    """

    def __init__(self, path):
        table = read_response(path)
        if table.positions_m is None or table.wavelength_m is None:
            raise ValueError(f"{path} must state positions_m and wavelength_m, which give the cabling")
        places = (table.positions_m - table.positions_m.mean(axis=0))[:, :2] @ [1, 1j]
        self.radius_m = float(abs(places).mean() * WAVELENGTH_M / table.wavelength_m)
        clockwise = np.argsort(np.round(-np.angle(places, deg=True)) % 360)
        lowest = None if table.elevation_deg is None else abs(table.elevation_deg).argmin()
        self._rows = (table.values if lowest is None else table.values[:, lowest])[:, clockwise]
        self._azimuth_deg = table.azimuth_deg

    def steering(self, angles_deg):
        """(5, K), at the nearest tabulated azimuths, on the horizon."""
        apart_deg = (np.subtract.outer(angles_deg, self._azimuth_deg) + 180) % 360 - 180
        return self._rows[abs(apart_deg).argmin(axis=1)].T

    def covariance(self, angle_deg, snr_db=20):
        a = self.steering([angle_deg])[:, 0]
        return 10 ** (snr_db / 10) * np.outer(a, a.conj()) / np.mean(abs(a) ** 2) + np.eye(len(a))


# Each field's offset, format and default.
_V1_FIELDS = {
    "sync_word": (0, "I", 0x2BF7B95A),
    "frame_type": (4, "I", 0),
    "hardware_id": (8, "16s", b"kraken5"),
    "channels": (28, "I", None),
    "frequency_hz": (40, "Q", FREQUENCY_HZ),
    "adc_rate_hz": (48, "Q", 2_400_000),
    "rate_hz": (56, "Q", 1_200_000),
    "length": (64, "I", None),
    "time_ms": (72, "Q", None),
    "index": (84, "I", 0),
    "data_type": (96, "I", 3),
    "bit_depth": (100, "I", 32),
    "overdrive": (104, "I", 0),
    "first_gain": (108, "I", 157),
    "delay_sync": (236, "I", 1),
    "iq_sync": (240, "I", 1),
    "sync_state": (244, "I", 6),
    "noise_source": (248, "I", 0),
    "version": (1020, "I", 7),
}


def v1_frame(samples, gains=(), **fields):
    """Header and payload for (N, M) samples. Any header field can be set by name."""
    assert fields.keys() <= _V1_FIELDS.keys()
    fields = {
        "length": len(samples),
        "channels": samples.shape[1],
        "time_ms": int(time.time() * 1e3),
    } | fields
    header = bytearray(1024)
    for name, (offset, kind, default) in _V1_FIELDS.items():
        struct.pack_into(f"<{kind}", header, offset, fields.get(name, default))
    struct.pack_into(f"<{len(gains)}I", header, 108, *gains)
    return bytes(header) + samples.T.astype("<c8").tobytes()


def v2_packet(samples, *, state=4, noise=0, retunes=0, retuning=0, frequency_hz=FREQUENCY_HZ, gain_db=15.7):
    length, channels = samples.shape
    header = struct.pack(">8I", 0x4D434851, channels, length, state, noise, retunes, 0, retuning)
    tuners = b"".join(struct.pack("<2f", hz, gain_db) for hz in np.broadcast_to(frequency_hz, channels))
    pairs = np.stack([samples.T.real, samples.T.imag], axis=-1)
    return header + tuners + np.clip(np.round(127 * pairs + 128), 0, 255).astype(np.uint8).tobytes()


class _Server:
    """Serves what `send` queued, then whatever `repeat` makes. `None` in the queue hangs up.

    The control port logs `commands` and, if it `obeys`, sets what `frame` states.
    """

    scheme = ""
    calibration_frames = 0
    """How long a retune takes, after the two frames that are in the buffers."""
    was_retuned_while_calibrating = False
    _retuning = _calibrating = ()

    def __init__(self, port=0):
        self.requests, self.commands, self.control_links = [], [], 0
        self.frequency_hz, self.gains, self.obeys = FREQUENCY_HZ, [157] * 5, True
        self._queue = queue.SimpleQueue()
        self._make, self._count = None, itertools.count()
        self._links, self._threads = {}, []
        self._stop = threading.Event()
        self.port, self.control_port = self._listen(port, self._serve), self._listen(0, self._control)
        self.url = f"{self.scheme}://127.0.0.1:{self.port}"
        self.tunable_url = f"{self.url}?control={self.control_port}"

    def _listen(self, port, serve):
        listener = socket.create_server(("127.0.0.1", port))
        listener.settimeout(0.02)
        self._threads.append(threading.Thread(target=self._accept, args=(listener, serve), daemon=True))
        self._threads[-1].start()
        return listener.getsockname()[1]

    def restart(self):
        """Hang up, and come back as shipped: at 700 MHz and no gain."""
        self.send(self._forget)

    def _forget(self):
        self.frequency_hz, self.gains = 700_000_000, [0] * 5

    def _retune(self, frequency_hz):
        self.was_retuned_while_calibrating |= bool(self._retuning)
        if self.calibration_frames:
            buffered = [{"frequency_hz": self.frequency_hz}] * 2
            self._retuning = buffered + [dict(self._calibrating)] * self.calibration_frames
        self.frequency_hz = frequency_hz

    def _fields(self):
        return {"frequency_hz": self.frequency_hz} | (self._retuning.pop(0) if self._retuning else {})

    def send(self, *frames):
        for frame in frames:
            self._queue.put(frame)

    def repeat(self, make):
        """`make(index)` gives a frame every 20 ms."""
        self._make = make

    def _next(self):
        while not self._stop.is_set():
            try:
                frame = self._queue.get(timeout=0.02)
                return frame() if callable(frame) else frame
            except queue.Empty:
                if self._make is not None:
                    return self._make(next(self._count))
        return None

    def _accept(self, listener, serve):
        with listener:
            while not self._stop.is_set():
                with suppress(OSError), listener.accept()[0] as link:
                    self._links[listener] = link
                    if not self._stop.is_set():
                        serve(link)

    def close(self):
        self._stop.set()
        for link in list(self._links.values()):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class KrakenV1(_Server):
    scheme = "kraken"

    is_dead = False
    _calibrating = (("frame_type", 3),)

    def _serve(self, link):
        """As strict as the real one: a single read must be the whole command, and a failed write is fatal."""
        buffered = [v1_frame(np.ones((64, 5), complex), index=index) for index in (2**31, 2**31 + 1)]
        for command in itertools.chain([b"streaming"], itertools.repeat(b"IQDownload")):
            self.requests.append(link.recv(1024))
            if (
                self.requests[-1] != command
                or (frame := buffered.pop(0) if buffered else self._next()) is None
            ):
                return
            try:
                link.sendall(frame[:1024])
                link.sendall(frame[1024:])
            except OSError:
                self.is_dead = True
                raise

    def _control(self, link):
        """It acknowledges even what it ignores."""
        self.control_links += 1
        while len(request := link.recv(128)) == 128 and (name := request[:4]) != b"EXIT":
            if name == b"FREQ":
                self.commands.append(("frequency", hz := struct.unpack_from("<Q", request, 4)[0]))
                self._retune(hz if self.obeys else self.frequency_hz)
            elif name == b"GAIN":
                gains = list(struct.unpack_from("<5I", request, 4))
                self.commands.append(("gain", gains[0] / 10))
                self.gains = gains if self.obeys and set(gains) <= set(_GAINS) else self.gains
            link.sendall(b"FNSD" + bytes(124))

    def frame(self, samples, index=0):
        return v1_frame(samples, self.gains, index=index, **self._fields())


class KrakenV2(_Server):
    scheme = "kraken2"
    _calibrating = (("state", 1), ("noise", 1))

    def __init__(self, port=0, send_buffer_bytes=None):
        """Loopback's own buffer is large. `send_buffer_bytes` stands in for that of another link."""
        self.send_buffer_bytes = send_buffer_bytes
        super().__init__(port)

    def _serve(self, link):
        """One write that never waits, and a client that it leaves short is dropped."""
        while (packet := self._next()) is not None:
            if link.send(packet[: self.send_buffer_bytes], socket.MSG_DONTWAIT) < len(packet):
                return

    def _control(self, link):
        """A report that nobody asked for comes before each reply."""
        self.control_links += 1
        with link.makefile("rb") as lines:
            for command in map(json.loads, lines):
                name = command["command"].removeprefix("set_")
                self.commands.append((name, value := command[name]))
                reply = {"status": "success", name: value}
                if name == "frequency" and not 24e6 <= value <= 1766e6:
                    reply = {"status": "error", "message": "Frequency out of range"}
                elif self.obeys and name == "frequency":
                    self._retune(value)
                elif self.obeys:
                    self.gains = [round(10 * value)] * 5
                for message in ({"settings": {"center_freq": self.frequency_hz}}, reply):
                    link.sendall(json.dumps(message).encode() + b"\n")

    def frame(self, samples, index=0):
        return v2_packet(samples, gain_db=self.gains[0] / 10, **self._fields())


def _scene(args, count, rate_hz):
    """The value for `--array`, and a function from time, seed and frequency to one frame's samples."""
    if args.scenario:
        scenario = load_scenario(args.scenario)
        return scenario.array_setting, lambda t_s, seed, _: drawn(scenario.covariance(t_s), count, seed)
    if args.response:
        ring = TabulatedRing(args.response)
        return (
            f"kraken:{ring.radius_m:.4g}",
            lambda t_s, seed, _: drawn(ring.covariance(args.angle + args.turn * t_s), count, seed),
        )
    return (
        f"kraken:{RADIUS_M}",
        lambda t_s, seed, hz: narrowband_samples(
            args.angle + args.turn * t_s, t_s + np.arange(count) / rate_hz, hz, seed
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--v2", action="store_true")
    parser.add_argument(
        "--remote", action="store_true", help="V2 as another machine finds it: no whole packet"
    )
    parser.add_argument("--angle", type=float, default=70.0)
    parser.add_argument("--turn", type=float, default=0.0, help="degrees per second of samples")
    scenes = parser.add_mutually_exclusive_group()
    scenes.add_argument("--response", help="a ring's response file, in place of ideal elements")
    scenes.add_argument("--scenario", help="a scenario at 433.92 MHz, such as kraken, with its own sources")
    args = parser.parse_args()
    count, rate_hz = 16384, 2_400_000 if args.v2 else 1_200_000
    array, samples_at = _scene(args, count, rate_hz)
    server = KrakenV2(0, ETHERNET_BUFFER_BYTES if args.remote else None) if args.v2 else KrakenV1()
    server.calibration_frames = 200
    with server, suppress(KeyboardInterrupt):
        server.repeat(lambda k: server.frame(samples_at(k * count / rate_hz, k, server.frequency_hz), k))
        print(server.tunable_url, flush=True)
        print(f"serve it with --array '{array}'", file=sys.stderr)
        threading.Event().wait()
