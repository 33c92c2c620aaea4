"""What a live listener waits and costs: for six microphones, and for five antennas at 2.4 MS/s.

The real service takes the same feed without a listener and then with one. A frame's delay runs from its
sending until the client has the audio of its last sample. The listener's CPU time is that of the threads
which are idle without it, and whatever the API's process spends more.
"""

import argparse
import os
import threading
import time
from collections import Counter
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from doastream.formats import wav
from tests.support.listening import RING, Stream, on_ring, two_transmitters
from tests.support.publisher import Publisher
from tests.support.service import ServiceProcess

FRAME_S, WARM_UP_S = 0.02, 2.0


def talkers(rate_hz: int) -> np.ndarray:
    """Two noises that overlap, each with four syllables a second."""
    rng, turns = np.random.default_rng(1), 8 * np.pi * np.arange(rate_hz) / rate_hz
    signals = {at: rng.standard_normal(rate_hz) * (1 + np.sin(turns + at)) for at in (60, 200)}
    return on_ring(signals, rate_hz, 6, 0.0463, speed_m_s=343.0).real


class Bench:
    def __init__(self, service: ServiceProcess, feed: Publisher, samples: np.ndarray, rate_hz: int) -> None:
        self._service, self._feed, self._rate_hz = service, feed, rate_hz
        self._frames = np.split(samples, len(samples) // round(FRAME_S * rate_hz))

    def play(self, seconds: float) -> tuple[np.ndarray, Counter]:
        """When each frame was sent, and what the service's counters gained."""
        before, sent_at, start = self._counters(), [], time.monotonic()
        for k in range(round(seconds / FRAME_S)):
            time.sleep(max(start + k * FRAME_S - time.monotonic(), 0))
            sent_at.append(time.monotonic())
            self._feed.send(self._frames[self._feed.seq % len(self._frames)], sample_rate_hz=self._rate_hz)
        with suppress(AssertionError):  # a frame that never comes is counted as lost
            self._service.until("/status", lambda status: _seen(status["feed"]) == self._feed.seq)
        gained = self._counters()
        gained.subtract(before)
        return np.array(sent_at), gained

    def _counters(self) -> Counter:
        api, worker = self._service.family()
        threads = {thread.id: thread.user_time + thread.system_time for thread in worker.threads()}
        return Counter({**self._service.metrics(), **threads, "api": sum(api.cpu_times()[:2])})

    def row(self, seconds: float) -> str:
        self.play(WARM_UP_S)
        _, quiet = self.play(seconds)
        track = self._service.get("/doa")["sources"][0]["track_id"]
        arrivals: list[tuple[float, int]] = []
        with Stream(self._service.address, f"track={track}") as stream:  # the feed rests, so both start at 0
            reader = threading.Thread(target=_read, args=(stream, arrivals, seconds - 0.5))
            reader.start()
            sent_at, busy = self.play(seconds)
            reader.join()
        times, sizes = np.array(arrivals).T
        heard_s = np.cumsum(sizes) / wav.SAMPLE_BYTES / stream.rate_hz
        ends_s = FRAME_S * np.arange(1, int(heard_s[-1] / FRAME_S))
        delays_s = times[np.searchsorted(heard_s, ends_s)] - sent_at[: len(ends_s)]
        idle = [key for key in busy if isinstance(key, int) and not quiet[key]]
        cpu_s = sum(busy[key] for key in idle) + max(busy["api"] - quiet["api"], 0)
        lost_s = sum(value for key, value in busy.items() if "audio_lost" in str(key))
        columns = [
            f"{np.median(delays_s):.3f}, {delays_s.max():.3f}",
            f"{cpu_s / seconds:.1%}",
            f"{lost_s:.2f}",
        ]
        for figure in (
            lambda each: f"{len(sent_at) - each['doastream_frames_total']:.0f}",
            lambda each: f"{each['doastream_results_total'] / seconds:.1f}",
            lambda each: f"{1e3 * each[f'{_LATENCY}_sum'] / each[f'{_LATENCY}_count']:.1f}",
        ):
            columns.append(f"{figure(quiet)}, {figure(busy)}")
        return " | ".join(columns)


_LATENCY = "doastream_latency_seconds"


def _seen(feed: dict) -> int:
    return feed["frames"] + sum(feed["lost"].values())


def _read(stream: Stream, arrivals: list[tuple[float, int]], seconds: float) -> None:
    left = seconds * stream.rate_hz * wav.SAMPLE_BYTES
    while left > 0 and (size := len(stream.response.read1(1 << 20))):
        arrivals.append((time.monotonic(), size))
        left -= size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=6.0, help="Of each turn.")
    args = parser.parse_args()
    sound = ("--array", "uca:6:0.0463", "--wave-speed", 343, "--band", "500:3500")
    radio = two_transmitters(2.4e6, offset_hz=100e3)
    print(
        "| Feed | Delay: median, most, s | Listener's share of a core | Audio lost, s | Frames lost: without,"
        " with | Results a second: likewise | Their mean latency: likewise, ms |\n" + "|---" * 7 + "|"
    )
    for name, flags, samples, rate_hz in (
        ("Six microphones, 48 kHz", sound, talkers(48_000), 48_000),
        ("Five antennas, 2.4 MS/s", (*RING, "--signals", "auto"), radio, 2_400_000),
    ):
        with (
            Publisher() as feed,
            ServiceProcess("serve", "--input", feed.url, *flags, "--listen", "--stale-after", 5) as service,
        ):
            feed.await_subscriber()
            print(f"| {name} | {Bench(service, feed, samples, rate_hz).row(args.seconds)} |", flush=True)
    print(f"\nThe load was {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
