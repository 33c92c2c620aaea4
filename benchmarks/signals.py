"""--signals on five channels at 2.4 MS/s. Parts: crowd, noise, bursts, cost, service and antennas."""

import argparse
import time
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil
from scipy import fft
from threadpoolctl import threadpool_limits

from doastream.dsp.signals.scanner import Scanner
from doastream.runtime.solving.solve_stage import silence_library_warnings
from tests.support.bands import (
    CENTRE_HZ,
    RATE_HZ,
    RING,
    SPEED,
    WIDTH_HZ,
    Emitter,
    add_burst,
    band,
    crowd,
    error_deg,
    over_time,
    whole,
)
from tests.support.publisher import Publisher
from tests.support.service import ServiceProcess

_FOUND_DEG, _FRAME = 3.0, 48_000


def crowds(rng: np.random.Generator, trials: int) -> None:
    errors, extra = [], 0
    for _ in range(trials):
        samples = band(emitters := crowd(rng), 0.5, rng)
        estimate = whole(samples, signals="auto")
        extra += max(len(estimate.sources) - len(emitters), 0)
        for emitter in emitters:
            alone = whole(samples, offset=emitter.offset_hz, bandwidth=WIDTH_HZ)
            errors.append((error_deg(estimate, emitter), error_deg(alone, emitter)))
    errors = np.array(errors)
    found = errors < _FOUND_DEG
    together, alone = np.sqrt(np.mean(errors[found.all(axis=1)] ** 2, axis=0))
    print(
        f"32 signals, {trials} bands: {found[:, 0].mean():.1%} found ({found[:, 1].mean():.1%} alone), "
        f"{extra} extra sources; RMSE {together:.3f} degrees, {together / alone:.2f}x of each alone"
    )


def antennas(rng: np.random.Generator, trials: int, folder: Path | None) -> None:
    """Responses from a full-wave solver, of which the estimator is told nothing."""
    for path in sorted(folder.glob("*5*.npz")) if folder else ():
        table, errors, extra = np.load(path), [], 0
        responses = table["response"][:, 0] / np.sqrt(np.mean(np.abs(table["response"][:, 0]) ** 2))
        array = (table["positions_m"] * SPEED / CENTRE_HZ).tolist()
        for _ in range(trials):
            emitters = [
                emitter._replace(angle_deg=table["azimuth_deg"][k], response=responses[k])
                for emitter, k in zip(crowd(rng), rng.integers(len(responses), size=32), strict=True)
            ]
            samples = band(emitters, 0.5, rng)
            auto = whole(samples, array=array, signals="auto")
            music = whole(samples, array=array, signals="auto", method="music", sources=1)
            extra += max(len(auto.sources) - len(auto.signals), 0)
            errors += [(error_deg(auto, emitter), error_deg(music, emitter)) for emitter in emitters]
        ours, theirs = np.quantile(errors, 0.9, axis=0, method="lower")
        print(
            f"{path.stem}: {np.mean(np.array(errors)[:, 0] < _FOUND_DEG):.1%} found, {extra} extra sources; "
            f"90% within {ours:.2f} degrees, MUSIC {theirs:.2f}"
        )


def noise(rng: np.random.Generator, trials: int) -> None:
    found = [bool(each.sources) for _ in range(4 * trials) for _, each in over_time(band([], 2.0, rng))]
    print(f"Noise with a DC spike and roll-off: a source in {sum(found)} of {len(found)} results")


def bursts(rng: np.random.Generator, trials: int) -> None:
    found, ids = [], []
    for _ in range(2 * trials):
        emitter = Emitter(rng.choice([-1, 1]) * rng.uniform(2e4, 1e6), rng.uniform(0, 360), 10.0)
        samples, starts_s = band([], 4.0, rng), np.arange(4) + rng.uniform(0.1, 0.4)
        for start_s in starts_s:
            add_burst(samples, emitter, start_s, 0.02, rng)
        results = list(over_time(samples))
        heard_s = np.array([at_s for at_s, each in results if error_deg(each, emitter) < _FOUND_DEG])
        found += [((start_s < heard_s) & (heard_s < start_s + 0.5)).any() for start_s in starts_s]
        ids.append(len({source["track_id"] for _, each in results for source in each.sources}))
    print(f"20 ms bursts at 10 dB: {sum(found)} of {len(found)} get a bearing; {np.mean(ids):.2f} ids each")


def cost(rng: np.random.Generator, trials: int) -> None:
    scanner, times = Scanner(RATE_HZ, RING.size), []
    bins = scanner.bank.bins
    # About a second, in whole frames, so that it repeats without a click.
    frames = band(crowd(rng), 49 * 12 * bins / RATE_HZ, rng).reshape(49, -1, RING.size)
    for _ in range(5 * trials):
        marks = [time.process_time()]
        for work in (lambda x: fft.fft(x.reshape(-1, bins, RING.size), axis=1), scanner.push):
            for frame in frames:
                work(frame)
            marks.append(time.process_time())
        times.append(np.diff(marks))
    bare, ours = np.median(times, axis=0)
    print(f"Channelising and covariances: {1e3 * ours:.0f} ms a second, {ours / bare:.2f}x a bare scipy.fft")


def service(rng: np.random.Generator, trials: int) -> None:
    frames = band(crowd(rng), 2.0, rng).reshape(-1, _FRAME, RING.size)
    flags = ("--array", str(RING.positions_m.tolist()), "--signals", "auto")
    with Publisher() as publisher, ServiceProcess("serve", "--input", publisher.url, *flags) as served:
        worker = psutil.Process(served.until("/status", lambda s: s["worker"]["pid"])["worker"]["pid"])
        worker.cpu_affinity(worker.cpu_affinity()[-1:])
        for thread in worker.threads():
            psutil.Process(thread.id).cpu_affinity(worker.cpu_affinity())
        publisher.await_subscriber()
        seconds, marks, began_s = 6 * trials, [], time.monotonic()
        for n, frame in zip(range(round((3 + seconds) * RATE_HZ / _FRAME)), cycle(frames), strict=False):
            time.sleep(max(began_s + n * _FRAME / RATE_HZ - time.monotonic(), 0))
            publisher.send(frame, sample_rate_hz=RATE_HZ, frequency_hz=CENTRE_HZ)
            if n == round(3 * RATE_HZ / _FRAME):
                marks.append((served.get("/status"), sum(worker.cpu_times()[:2])))
        marks.append((served.get("/status"), sum(worker.cpu_times()[:2])))
        memory_mb = sum(process.memory_info().rss for process in served.family()) / 1e6
    (first, first_s), (last, last_s) = marks
    print(
        f"The service: {(last['results'] - first['results']) / seconds:.1f} results a second of "
        f"{last['signals']['served']} signals, {last['signals']['deferred'] - first['signals']['deferred']} "
        f"solves put off, {sum(last['feed']['lost'].values())} frames lost, "
        f"{(last_s - first_s) / seconds:.0%} of one core, {memory_mb:.0f} MB in all"
    )


def main() -> None:
    parts = {"crowd": crowds, "noise": noise, "bursts": bursts, "cost": cost, "service": service}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts, "antennas"])
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--antennas", type=Path, metavar="FOLDER", help="of .npz responses, for that part")
    args = parser.parse_args()
    parts["antennas"] = partial(antennas, folder=args.antennas)
    silence_library_warnings()
    with threadpool_limits(1):
        for name in args.parts:
            parts[name](np.random.default_rng(14), args.trials)


if __name__ == "__main__":
    main()
