"""Both generations of the Kraken's data server on loopback, written from the protocol, not our parser.

`python -m tests.support.kraken` serves a simulated source until it is interrupted; `--help` has the scenes.
"""

import argparse
import itertools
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


def circle_samples(angle_deg, count, *, frequency_hz=FREQUENCY_HZ, seed=0):
    """(count, 5) from a circle cabled the Kraken way: channel 0 forward, then clockwise."""
    turn = -2 * np.pi * np.arange(5) / 5
    positions_m = RADIUS_M * np.column_stack([np.cos(turn), np.sin(turn)])
    wavelength_m = 299_792_458 / frequency_hz
    return 0.2 * snapshots(angle_deg, count, positions_m=positions_m, wavelength_m=wavelength_m, seed=seed)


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

    def covariance(self, angle_deg, snr_db=20):
        """Of a source at the nearest tabulated azimuth, on the horizon."""
        a = self._rows[abs((self._azimuth_deg - angle_deg + 180) % 360 - 180).argmin()]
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


def v1_frame(samples, **fields):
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
    return bytes(header) + samples.T.astype("<c8").tobytes()


def v2_packet(samples, *, state=4, noise=0, retunes=0, retuning=0, frequency_hz=FREQUENCY_HZ, gain_db=15.7):
    length, channels = samples.shape
    header = struct.pack(">8I", 0x4D434851, channels, length, state, noise, retunes, 0, retuning)
    tuners = b"".join(struct.pack("<2f", hz, gain_db) for hz in np.broadcast_to(frequency_hz, channels))
    pairs = np.stack([samples.T.real, samples.T.imag], axis=-1)
    return header + tuners + np.clip(np.round(127 * pairs + 128), 0, 255).astype(np.uint8).tobytes()


class _Server:
    """Serves what `send` queued, then whatever `repeat` makes. `None` in the queue hangs up."""

    scheme = ""

    def __init__(self, port=0):
        self._listener = socket.create_server(("127.0.0.1", port))
        self._listener.settimeout(0.02)
        self.port = self._listener.getsockname()[1]
        self.url = f"{self.scheme}://127.0.0.1:{self.port}"
        self.requests = []
        self._queue = queue.SimpleQueue()
        self._make, self._count = None, itertools.count()
        self._link = None
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def send(self, *frames):
        for frame in frames:
            self._queue.put(frame)

    def repeat(self, make):
        """`make(index)` gives a frame every 20 ms."""
        self._make = make

    def _next(self):
        while not self._stop.is_set():
            try:
                return self._queue.get(timeout=0.02)
            except queue.Empty:
                if self._make is not None:
                    return self._make(next(self._count))
        return None

    def _accept(self):
        while not self._stop.is_set():
            with suppress(OSError):
                self._link, _ = self._listener.accept()
                with self._link:
                    self._serve(self._link)

    def close(self):
        self._stop.set()
        with suppress(OSError, AttributeError):
            self._link.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class KrakenV1(_Server):
    scheme = "kraken"

    def _serve(self, link):
        """As strict as the real one: a single read must be the whole command."""
        for command in itertools.chain([b"streaming"], itertools.repeat(b"IQDownload")):
            self.requests.append(link.recv(1024))
            if self.requests[-1] != command or (frame := self._next()) is None:
                return
            link.sendall(frame)


class KrakenV2(_Server):
    scheme = "kraken2"

    def _serve(self, link):
        while (packet := self._next()) is not None:
            link.sendall(packet)


def _scene(args, count):
    """The value for `--array`, and a function from the time and a seed to one frame's samples."""
    if args.scenario:
        scenario = load_scenario(args.scenario)
        return scenario.array_setting, lambda t_s, seed: drawn(scenario.covariance(t_s), count, seed)
    if args.response:
        ring = TabulatedRing(args.response)
        return (
            f"kraken:{ring.radius_m:.4g}",
            lambda t_s, seed: drawn(ring.covariance(args.angle + args.turn * t_s), count, seed),
        )
    return (
        f"kraken:{RADIUS_M}",
        lambda t_s, seed: circle_samples(args.angle + args.turn * t_s, count, seed=seed),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--v2", action="store_true")
    parser.add_argument("--angle", type=float, default=70.0)
    parser.add_argument("--turn", type=float, default=0.0, help="degrees per second of samples")
    scenes = parser.add_mutually_exclusive_group()
    scenes.add_argument("--response", help="a ring's response file, in place of ideal elements")
    scenes.add_argument("--scenario", help="a scenario at 433.92 MHz, such as kraken, with its own sources")
    args = parser.parse_args()
    count, rate_hz = 16384, 2_400_000 if args.v2 else 1_200_000
    array, samples_at = _scene(args, count)
    with KrakenV2() if args.v2 else KrakenV1() as server, suppress(KeyboardInterrupt):

        def make(index):
            samples = samples_at(index * count / rate_hz, index)
            return v2_packet(samples) if args.v2 else v1_frame(samples, index=index)

        server.repeat(make)
        print(server.url, flush=True)
        print(f"serve it with --array '{array}'", file=sys.stderr)
        threading.Event().wait()
