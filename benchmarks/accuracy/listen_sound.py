"""Hearing one of two talkers alone, beside AuxIVA and delay-and-sum.

    python -m benchmarks.accuracy.listen_sound [ROOMS]

The gain is that of the wanted talker over the other, from 300 to 4,000 Hz, against the first microphone. Each
method's filters are found from the mixture, and then applied to each talker alone. Ours are steered by the
product's own tracks, and a talker who is not found, or comes out 15 dB down, counts as 0 dB. Delay-and-sum is
told the true direction, and AuxIVA's better output is taken.

Set DOASTREAM_RECORDINGS to add pairs of the measured `mic_uca6` files.
"""

import os
import sys
import time
from collections.abc import Iterator
from functools import partial
from itertools import combinations
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pyroomacoustics as pra
from pystoi import stoi
from scipy import signal
from threadpoolctl import threadpool_limits

import doastream
from benchmarks.support.rooms import LAYOUTS, RATE_HZ, SOUND_M_S, Scene, level, recorded
from benchmarks.support.trial import print_head, print_row
from benchmarks.support.walks import crossing
from doastream.model.types import Floats
from doastream.separation import choice, sound
from doastream.separation.base import TrackedSource
from doastream.settings.processing import Settings

BAND_HZ = (300.0, 4000.0)


def ours(scene: Scene, talkers: Floats, k: int, live: bool, window_s: float | None = None) -> Floats:
    """(2, N): what `doastream.listen` lets through of each talker."""
    filters, calls = [], []

    class Logged(sound.SoundSeparator):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            calls[:] = [arguments]

        def steer(self, *arguments):
            calls.append(arguments[0])
            super().steer(*arguments)

        def push(self, samples, wanted):
            calls.append((len(samples), wanted))
            return super().push(samples, wanted)

    def logged(*covariances, weights=sound.weights):
        filters.append(weights(*covariances))
        return filters[-1]

    def replayed(samples: Floats) -> Floats:
        separator, parts, at = sound.SoundSeparator(*calls[0]), [], 0
        with patch.object(sound, "weights", side_effect=filters):
            for call in calls[1:]:
                if isinstance(call, list):
                    separator.steer(call)
                else:
                    count, wanted = call
                    parts.append(sum(separator.push(samples[at : (at := at + count)], wanted).values()))
            return np.concatenate([*parts, sum(separator.flush(wanted).values())])

    size = round(0.02 * scene.rate_hz)
    data = np.split(scene.samples, range(size, len(scene.samples), size)) if live else scene.samples
    settings = {"rate_hz": scene.rate_hz, "wave_speed_m_s": SOUND_M_S, "band_hz": scene.band_hz}
    try:
        with patch.object(choice, "SoundSeparator", Logged), patch.object(sound, "weights", logged):
            heard = doastream.listen(
                data, scene.array, angle_deg=scene.angles_deg[k], window_s=window_s, **settings
            )
    except doastream.InputError:
        return talkers[..., 0]
    assert np.array_equal(replayed(scene.samples), heard.samples)
    parts = np.array([replayed(talker) for talker in talkers])
    kept = level(parts[k, :, None], scene.rate_hz, BAND_HZ) / level(talkers[k], scene.rate_hz, BAND_HZ)
    return parts if kept > 10 ** (-15 / 20) else talkers[..., 0]


def _transform(scene: Scene) -> signal.ShortTimeFFT:
    hop = round(0.016 * scene.rate_hz)
    return signal.ShortTimeFFT(signal.get_window("hann", 4 * hop), hop, scene.rate_hz)


def _filtered(scene: Scene, talkers: Floats, rows: Floats) -> Floats:
    stft = _transform(scene)
    spectra = np.einsum("fm,kfmt->kft", rows, stft.stft(talkers, axis=1))
    return stft.istft(spectra, k1=talkers.shape[1])


def delay_and_sum(scene: Scene, talkers: Floats, k: int) -> Floats:
    wavelengths_m = SOUND_M_S / np.maximum(_transform(scene).f, 1)
    a = np.array([scene.array.steering([scene.angles_deg[k]], each)[:, 0] for each in wavelengths_m])
    return _filtered(scene, talkers, a.conj() * a[:, :1] / scene.array.size)


def auxiva(scene: Scene, talkers: Floats, k: int) -> Floats:
    X = _transform(scene).stft(scene.samples, axis=0).transpose(2, 0, 1)
    Y, W = pra.bss.auxiva(X, n_src=2, n_iter=30, proj_back=False, return_filters=True)
    W = W * pra.bss.projection_back(Y, X[..., 0]).conj()[..., None]
    outputs = (_filtered(scene, talkers, W[:, n]) for n in range(2))
    return max(outputs, key=lambda parts: gain_db(scene, talkers, parts, k))


def gain_db(scene: Scene, talkers: Floats, parts: Floats, k: int, span: slice = slice(None)) -> float:
    before, after = (
        [level(x[span, None], scene.rate_hz, BAND_HZ) + 1e-12 for x in pair]
        for pair in (talkers[..., 0], parts)
    )
    return float(20 * np.log10(after[k] / after[1 - k] * before[1 - k] / before[k]))


def pairs(folder: Path) -> Iterator[tuple[Scene, Floats]]:
    """At equal levels, and cut to the shorter."""
    for one, other in combinations([each for each in recorded(folder) if "uca6" in each.name], 2):
        count = min(len(one.samples), len(other.samples))
        talkers = np.array([each.samples[:count] for each in (one, other)])
        talkers /= np.array([level(x, one.rate_hz, BAND_HZ) for x in talkers])[:, None, None]
        angles_deg = one.angles_deg + other.angles_deg
        yield Scene("", one.array, one.band_hz, one.rate_hz, talkers.sum(axis=0), angles_deg), talkers


def walks(rooms: int) -> Iterator[tuple[Scene, Floats]]:
    """With noise 20 dB under each talker."""
    array, band = LAYOUTS["circle of 6"]
    for seed in range(rooms):
        talkers, ends_deg = crossing(seed)
        noise = np.random.default_rng(seed).standard_normal(talkers[0].shape)
        samples = talkers.sum(axis=0) + noise * 0.1 / level(noise, RATE_HZ, band)
        yield Scene("", array, band, RATE_HZ, samples, tuple(ends_deg[:, 0])), talkers


def core_share(elements: int, rate_hz: int, seconds: int = 10) -> float:
    """Of one live listener, with two sources."""
    settings = Settings(array=f"uca:{elements}:0.045", wave_speed=SOUND_M_S, band=(1000, 3700))
    separator = choice.separator_for(settings, rate_hz)
    samples = np.random.default_rng(0).standard_normal((50 * seconds, rate_hz // 50, elements), np.float32)
    started_s = time.process_time()
    for block in samples:
        separator.steer([TrackedSource(1, 40.0), TrackedSource(2, 130.0)])
        separator.push(block, [1])
    return (time.process_time() - started_s) / seconds


def main() -> None:
    methods = {"From a file": partial(ours, live=False), "Live": partial(ours, live=True)}
    methods["Live, with the service's window"] = partial(ours, live=True, window_s=1.0)
    if folder := os.environ.get("DOASTREAM_RECORDINGS"):
        scenes = [(*pair, k) for pair in pairs(Path(folder)) for k in range(2)]
        print_head("Measured pairs", "Median gain, dB", "Least", "Median STOI")
        one = {"One microphone": lambda scene, talkers, k: talkers[..., 0]}
        for name, method in (methods | {"AuxIVA": auxiva, "Delay-and-sum": delay_and_sum} | one).items():
            gains, scores = [], []
            for scene, talkers, k in scenes:
                gains.append(gain_db(scene, talkers, parts := method(scene, talkers, k), k))
                scores.append(stoi(talkers[k, :, 0], parts.sum(axis=0), int(scene.rate_hz)))
            print_row(name, f"{np.median(gains):.1f}", f"{min(gains):.1f}", f"{np.median(scores):.2f}")
    scenes = [(*walk, k) for walk in walks(int(sys.argv[1]) if len(sys.argv) > 1 else 8) for k in range(2)]
    print_head("Talkers who cross", "Median gain, dB", "Least", "Right talker in the first and last thirds")
    for name, method in methods.items():
        gains = []
        for scene, talkers, k in scenes:
            parts, third = method(scene, talkers, k), talkers.shape[1] // 3
            spans = slice(None), slice(third), slice(-third, None)
            gains.append([gain_db(scene, talkers, parts, k, span) for span in spans])
        whole, stays = np.array(gains)[:, 0], np.min(np.array(gains)[:, 1:], axis=1) > 3
        print_row(name, f"{np.median(whole):.1f}", f"{whole.min():.1f}", f"{stays.sum()} of {len(stays)}")
    print_head("Microphones", "Rate, Hz", "One live listener's share of a core")
    for elements, rate_hz in ((4, 16_000), (6, 44_100), (8, 48_000), (16, 48_000)):
        print_row(elements, rate_hz, f"{core_share(elements, rate_hz):.1%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
