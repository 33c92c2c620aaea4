"""Following two talkers in a room through short windows, beside SRP-PHAT.

    python -m benchmarks.accuracy.wideband_tracking [ROOMS]

SRP-PHAT is pyroomacoustics', and is told how many are speaking. Set DOASTREAM_RECORDINGS to add mixtures of
the measured `mic_uca6` files.
"""

import os
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfilt
from threadpoolctl import threadpool_limits

import doastream
from benchmarks.accuracy.wideband import WITHIN_DEG, header, row, theirs
from benchmarks.support.rooms import SOUND_M_S, Scene, conversation, recorded
from doastream import Source, Tracker
from doastream.model.types import Bools

Moments = Iterator[tuple[float, list[tuple[float, int | None]]]]
"""The time, and each source's angle and track."""


def streamed(scene: Scene, speaking: Bools, window_s: float, told: bool = True) -> Moments:
    settings = {"rate_hz": scene.rate_hz, "wave_speed_m_s": SOUND_M_S, "band_hz": scene.band_hz}
    with nullcontext() if told else patch.object(Tracker, "expected", return_value=()):
        for moment in doastream.stream(scene.samples, scene.array, window_s=window_s, **settings):
            yield moment.time_s, [(source.angle_deg, source.track_id) for source in moment.sources]


def srp_phat(scene: Scene, speaking: Bools, window_s: float) -> Moments:
    """With our tracker behind it. It is slow, so its windows do not overlap."""
    tracker = Tracker(scene.array, 2 * SOUND_M_S / sum(scene.band_hz), hold_s=30, talkers=True)
    for time_s in np.arange(window_s, len(scene.samples) / scene.rate_hz, window_s):
        start, end = (round(t * scene.rate_hz) for t in (time_s - window_s, time_s))
        count = speaking[:, start:end].any(axis=1).sum()
        part = replace(scene, samples=scene.samples[start:end], angles_deg=scene.angles_deg[:count])
        sources = [Source(reading.angle_deg, 0) for reading in theirs(part, "SRP")] if count else []
        tracks = tracker.update(sources, time_s, window_s)
        yield time_s, [(s.angle_deg, track.track_id) for s, track in zip(sources, tracks, strict=True)]


def score(scenes: list[tuple[Scene, Bools]], follow: Callable[[Scene, Bools], Moments]) -> list[str]:
    both, appear, linger, wrong, readings, false_tracks, switches = [], [], [], 0, 0, 0, 0
    for scene, speaking in scenes:
        times, found, tracks, ids = [], [], defaultdict(list), [[], []]
        for time_s, sources in follow(scene, speaking):
            apart = np.abs((np.array([a for a, _ in sources])[:, None] - scene.angles_deg + 180) % 360 - 180)
            times.append(time_s)
            found.append((apart <= WITHIN_DEG).any(axis=0))
            for (_, track), near in zip(sources, apart <= WITHIN_DEG, strict=True):
                tracks[track].append(near.any())
                ids[near.argmax()] += [track] * int(near.any())
        on = speaking[:, np.minimum(np.multiply(times, scene.rate_hz).astype(int), speaking.shape[1] - 1)].T
        both += list(np.all(found, axis=1)[on.all(axis=1)])
        false_tracks += sum(np.mean(hits) < 0.5 for hits in tracks.values())
        wrong += sum(hits.count(False) for hits in tracks.values())
        readings += sum(map(len, tracks.values()))
        switches += sum(np.count_nonzero(np.diff(own)) for own in ids)
        for state, seen in zip(on.T, np.transpose(found), strict=True):
            for run in np.split(np.arange(len(times)), np.flatnonzero(np.diff(state)) + 1)[1:]:
                if state[run[0]]:
                    appear.append((times[2] - times[1]) * np.append(seen[run], True).argmax())
                else:
                    linger.append((times[2] - times[1]) * np.append(seen[run], False).argmin())
    delays = (f"{np.median(each):.2f}" if each else "" for each in (appear, linger))
    return [f"{np.mean(both):.0%}", f"{wrong / readings:.1%}", str(false_tracks), str(switches), *delays]


def mixtures(folder: Path) -> Iterator[tuple[Scene, Bools]]:
    """Each file's one word is repeated at its own pace. It speaks while within 15 dB of its loudest."""
    singles = []
    for k, scene in enumerate(scene for scene in recorded(folder) if scene.name.startswith("mic_uca6")):
        rate = int(scene.rate_hz)
        in_band = sosfilt(butter(4, scene.band_hz, "band", fs=rate, output="sos"), scene.samples[:, 0])
        power = uniform_filter1d(in_band**2, rate // 10)
        period = int((0.9 + 0.13 * k) * rate)
        taken = (power.argmax() - rate // 3 + (np.arange(10 * rate) + k * period // 4) % period) % len(power)
        samples = scene.samples[taken] / in_band[taken].std()
        singles.append((replace(scene, samples=samples), power[taken] > power.max() / 30))
    for (one, on), (other, other_on) in combinations(singles, 2):
        both = replace(one, samples=one.samples + other.samples, angles_deg=one.angles_deg + other.angles_deg)
        yield both, np.array([on, other_on])


def main() -> None:
    sets = {
        "simulated": [conversation(seed) for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 10)]
    }
    if folder := os.environ.get("DOASTREAM_RECORDINGS"):
        sets["measured"] = list(mixtures(Path(folder)))
    methods = {
        "`auto`, 0.25 s": partial(streamed, window_s=0.25),
        "`auto`, 0.25 s, each window alone": partial(streamed, window_s=0.25, told=False),
        "SRP-PHAT, 0.25 s": partial(srp_phat, window_s=0.25),
    }
    scores = "Both found", "Wrong readings", "False tracks", "Id changes", "Appears, s", "Lingers, s"
    header("Rooms", "Method and window", *scores)
    for name, scenes in sets.items():
        for method, follow in methods.items():
            row(name, method, *score(scenes, follow))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
