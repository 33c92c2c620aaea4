"""Whether each burst is one event, and noise none: python -m benchmarks.accuracy.events [--bursts N]

Prints figures for docs/guide/events.md. The samples are made here, apart from the simulator.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

import doastream
from doastream import Array, Event

CENTRE_HZ, WAVELENGTH_M = 299_792_458.0, 1.0
RING = Array.uca(5, 0.3)
_SPACING_HZ, _WIDTH_HZ = 12.5e3, 6e3
_BAND_RATE_HZ, _CHANNEL_RATE_HZ = 300e3, 20e3
_BAND_WINDOW_S, _CHANNEL_WINDOW_S = 0.5, 0.05

Rng = np.random.Generator
Steering = Callable[[int, Rng], np.ndarray]


class Burst(NamedTuple):
    start_s: float
    end_s: float
    offset_hz: float
    angle_deg: int
    snr_db: float
    """In its own bandwidth."""


def white(rng: Rng, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def ideal(angle_deg: int, _: Rng) -> np.ndarray:
    x, y = RING.positions_m[:, :2].T
    return np.exp(
        2j * np.pi * (x * math.cos(math.radians(angle_deg)) + y * math.sin(math.radians(angle_deg)))
    )


def on_the_mast(folder: Path) -> Steering:
    """Uncalibrated dipoles beside a mast, with three echoes that together are 10 dB down."""
    data = np.load(folder / "antennas" / "dipole_ring5_on_mast.npz")
    assert np.allclose(data["positions_m"][:, :2], RING.positions_m[:, :2], atol=1e-3)
    table = data["response"][:, 0] / np.sqrt(np.mean(abs(data["response"][:, 0]) ** 2))
    rows = {round(angle): row for row, angle in enumerate(data["azimuth_deg"])}
    return lambda angle, rng: table[rows[angle]] + white(rng, 3) @ rng.choice(table, 3) * (0.1 / 3) ** 0.5


def schedule(count: int, offsets_hz: list[float], rng: Rng) -> list[Burst]:
    """From 20 ms to 10 s, evenly in the logarithm, and from 10 to 40 dB, with pauses of 1 to 5 s."""
    bursts, free_s = [], dict.fromkeys(offsets_hz, 0.0)
    for _ in range(count):
        offset_hz = min(free_s, key=free_s.__getitem__)
        start_s = free_s[offset_hz] + rng.uniform(1, 5)
        free_s[offset_hz] = start_s + 0.02 * 500 ** rng.uniform()
        bursts.append(
            Burst(start_s, free_s[offset_hz], offset_hz, 2 * int(rng.integers(180)), rng.uniform(10, 40))
        )
    return sorted(bursts)


def samples(
    bursts: list[Burst], seconds: float, rate_hz: float, steering: Steering, rng: Rng
) -> Iterator[np.ndarray]:
    """A second at a time. Each burst is noise that fills its width, keyed hard, so that it clicks."""
    size, waiting, on = round(rate_hz), list(bursts), []
    for at in range(0, math.ceil(seconds) * size, size):
        while waiting and (first := round(waiting[0].start_s * rate_hz)) < at + size:
            burst = waiting.pop(0)
            count = round((burst.end_s - burst.start_s) * rate_hz)
            spectrum = np.zeros(fft.next_fast_len(count), np.complex64)
            inside = abs(fft.fftfreq(len(spectrum), 1 / rate_hz) - burst.offset_hz) <= _WIDTH_HZ / 2
            spectrum[inside] = white(rng, inside.sum()) * 10 ** (burst.snr_db / 20)
            wave = fft.ifft(spectrum, norm="ortho")[:count]
            on.append((first, wave, steering(burst.angle_deg, rng).astype(np.complex64)))
        block = white(rng, size, RING.size)
        on = [each for each in on if each[0] + len(each[1]) > at]
        for first, wave, response in on:
            part = wave[max(at - first, 0) : at + size - first]
            block[max(first - at, 0) :][: len(part)] += part[:, None] * response
        yield block


def heard(blocks: Iterator[np.ndarray], rate_hz: float, **settings: Any) -> list[Event]:
    return list(doastream.find_events(blocks, RING, rate_hz=rate_hz, frequency_hz=CENTRE_HZ, **settings))


def score(name: str, bursts: list[Burst], events: list[Event], window_s: float) -> None:
    errors, unmatched = [], list(events)
    for burst in bursts:
        own = [
            each
            for each in unmatched
            if abs((each.frequency_hz or 0) - CENTRE_HZ - burst.offset_hz) < _SPACING_HZ / 2
            and each.start - window_s < burst.end_s
            and each.end + window_s > burst.start_s
        ]
        if own:
            unmatched.remove(event := max(own, key=lambda each: each.power_db or 0))
            edge_s = max(abs(event.start - burst.start_s), abs(event.end - burst.end_s))
            errors.append((edge_s, abs(math.remainder(event.angle_deg - burst.angle_deg, 360))))
    edges_s, angles_deg = np.array(errors).T
    cells = (
        *(name, len(bursts), len(events), len(bursts) - len(errors), len(unmatched)),
        f"{np.mean(edges_s <= window_s):.1%} within {window_s:g} s, worst {edges_s.max():.3f}",
        f"{np.percentile(angles_deg, 90):.2f}",
    )
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=1000)
    parser.add_argument("--noise-seconds", type=float, default=3600)
    parser.add_argument("--folder", type=Path, help="Holds antennas/, for an array that is not ideal.")
    args, rng = parser.parse_args(), np.random.default_rng(0)
    arrays = {"ideal": ideal} | ({"mast and echoes": on_the_mast(args.folder)} if args.folder else {})
    channels_hz = [_SPACING_HZ * k for k in range(-10, 11) if k]
    print(
        "| Scene | Bursts | Events | Missed | Extra | Both edges | Angle's error, 90% |\n" + "|---" * 7 + "|"
    )
    for name, steering in arrays.items() if args.bursts else ():
        for scene, count, offsets_hz, rate_hz, window_s, settings in (
            ("20 channels", args.bursts, channels_hz, _BAND_RATE_HZ, _BAND_WINDOW_S, {"signals": "auto"}),
            ("One channel", args.bursts // 5, [0.0], _CHANNEL_RATE_HZ, _CHANNEL_WINDOW_S, {}),
        ):
            bursts = schedule(count, offsets_hz, rng)
            blocks = samples(bursts, max(each.end_s for each in bursts) + 1, rate_hz, steering, rng)
            score(f"{scene}, {name}", bursts, heard(blocks, rate_hz, **settings), window_s)
    if seconds := args.noise_seconds:
        for name, rate_hz, settings in (
            ("one channel", _CHANNEL_RATE_HZ, {}),
            ("signals", _BAND_RATE_HZ / 4, {"signals": "auto"}),
        ):
            events = heard(samples([], seconds, rate_hz, ideal, rng), rate_hz, **settings)
            print(f"{seconds:g} s of noise, {name}: {len(events)} events", flush=True)
        sound = (rng.standard_normal((8000, RING.size), np.float32) for _ in range(math.ceil(seconds)))
        band: dict[str, Any] = {"wave_speed_m_s": 343, "band_hz": (300, 3500), "update_rate_hz": 2}
        events = list(doastream.find_events(sound, "uca:5:0.05", rate_hz=8000, **band))
        print(f"{seconds:g} s of noise, wideband: {len(events)} events")


if __name__ == "__main__":
    main()
