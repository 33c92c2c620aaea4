"""--signals on five channels at 2.4 MS/s. Parts: crowd, noise and bursts.

With --antennas also: antennas, cost, service, many, slow and memory.
"""

import argparse
import json
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle, product
from pathlib import Path
from tempfile import TemporaryDirectory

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
from tests.support.waiting import DEADLINE_S

_FOUND_DEG, _ECHO_DB, _SETTLING_S = 3.0, -12.0, 4.0
# The samples repeat after so many, which is several windows and a whole number of the longest frames.
_LOOP = 2**22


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


def antennas(rng: np.random.Generator, trials: int, folder: Path) -> None:
    """Responses from a full-wave solver, of which the estimator is told nothing."""
    for path in sorted(folder.glob("*5*.npz")):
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


class Mast:
    """Emitters as a computed ring on a mast hears them, each with two standing echoes."""

    def __init__(self, folder: Path) -> None:
        table = np.load(folder / "dipole_ring5_on_mast.npz")
        self._azimuths_deg, horizon = table["azimuth_deg"], table["response"][:, 0]
        self._responses = horizon / np.sqrt(np.mean(np.abs(horizon) ** 2))
        self._positions_m = table["positions_m"] * SPEED / CENTRE_HZ
        self.flags = ("--array", str(self._positions_m.tolist()), "--signals", "auto")

    def heard(self, emitter: Emitter, rng: np.random.Generator) -> Emitter:
        paths = rng.integers(len(self._responses), size=3)
        gains = np.append(1, 10 ** (_ECHO_DB / 20) * np.exp(2j * np.pi * rng.random(2)))
        return emitter._replace(
            angle_deg=self._azimuths_deg[paths[0]], response=gains @ self._responses[paths]
        )

    def crowd(self, rng: np.random.Generator, count: int) -> list[Emitter]:
        emitters = crowd(rng, count) if count <= 64 else crowd(rng, count, raster_hz=12.5e3)
        return [self.heard(emitter, rng) for emitter in emitters]

    def save_response(self, path: Path) -> Path:
        np.savez(path, azimuth_deg=self._azimuths_deg, response=self._responses)
        return path


def cost(rng: np.random.Generator, trials: int, mast: Mast) -> None:
    samples = band(mast.crowd(rng, 32), _LOOP / RATE_HZ, rng)
    for length in (2**17, 2**20):
        scanner, times = Scanner(RATE_HZ, RING.size), []
        bare_fft = partial(fft.fft, axis=1)
        frames = samples.reshape(-1, length, RING.size)
        for _ in range(3 * trials):
            marks = [time.process_time()]
            for work, shape in ((bare_fft, (-1, scanner.bank.bins)), (scanner.push, (-1,))):
                for frame in frames:
                    work(frame.reshape(*shape, RING.size))
                marks.append(time.process_time())
            times.append(np.diff(marks))
        bare, ours = np.mean(times[1:], axis=0) * RATE_HZ / _LOOP
        print(
            f"Finding 32 signals and their covariances, frames of {length}: {1e3 * ours:.0f} ms a second, "
            f"{ours / bare:.2f}x a bare scipy.fft"
        )


@contextmanager
def _streaming(
    frames: Iterable[np.ndarray], *flags: object
) -> Iterator[tuple[ServiceProcess, psutil.Process]]:
    """A service that is sent the frames in real time, and its worker, which has one core."""
    done = threading.Event()

    def send() -> None:
        due_s = time.monotonic()
        for frame in frames:
            if done.wait((due_s := due_s + len(frame) / RATE_HZ) - time.monotonic()):
                return
            publisher.send(frame, sample_rate_hz=RATE_HZ, frequency_hz=CENTRE_HZ)

    with Publisher(queue=4) as publisher, ServiceProcess("serve", "--input", publisher.url, *flags) as served:
        worker = psutil.Process(served.until("/status", lambda s: s["worker"]["pid"])["worker"]["pid"])
        publisher.await_subscriber()
        for thread in worker.threads():
            psutil.Process(thread.id).cpu_affinity(psutil.Process().cpu_affinity()[-1:])
        with _beside(send, done):
            yield served, worker


@contextmanager
def _beside(work: Callable[[], None], done: threading.Event) -> Iterator[None]:
    (thread := threading.Thread(target=work)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _throttle(worker: psutil.Process, share: float, done: threading.Event) -> None:
    """Lets it run for that share of the time, in turns of about a fiftieth of a second."""
    began_s, running_s = time.monotonic(), 0.0
    while share < 1 and not done.is_set():
        resumed_s = time.monotonic()
        time.sleep(share * 0.02)
        worker.suspend()
        running_s += time.monotonic() - resumed_s
        time.sleep(max(began_s + running_s / share - time.monotonic(), 0))
        worker.resume()


def _serve(
    rng: np.random.Generator,
    mast: Mast,
    seconds: float,
    count: int,
    length: int,
    *flags: object,
    share: float = 1,
) -> str:
    """Reads every result, from a few seconds after each signal has had its first solve."""
    emitters, done = mast.crowd(rng, count), threading.Event()
    frames = cycle(band(emitters, _LOOP / RATE_HZ, rng).reshape(-1, length, RING.size))
    wanted_hz = np.array([[CENTRE_HZ + each.offset_hz] for each in emitters])
    listed, behind_s, times_s = [], [], []
    with (
        _streaming(frames, *mast.flags, "--max-signals", max(2 * count, 64), *flags) as (served, worker),
        _beside(partial(_throttle, worker, share, done), done),
    ):
        began_s = time.monotonic()
        served.until("/status", lambda s: s["signals"]["served"] and not s["signals"]["waiting"])
        cold_s = time.monotonic() - began_s
        time.sleep(_SETTLING_S)
        first, first_s, began_s = served.get("/status"), sum(worker.cpu_times()[:2]), time.monotonic()
        with served.websocket("/ws/doa") as socket:
            while time.monotonic() - began_s < seconds:
                doa = json.loads(socket.recv(DEADLINE_S))
                signals = [signal for signal in doa["signals"] or [] if signal["angles_deg"]]
                apart_hz = np.abs(wanted_hz - [signal["frequency_hz"] for signal in signals])
                listed.append((apart_hz < emitters[0].width_hz / 2).any(axis=1).sum())
                behind_s.append(max((signal["age_s"] for signal in signals), default=0))
                times_s.append((time.monotonic(), doa["age_s"] or 0))
        last, last_s, seconds = served.get("/status"), sum(worker.cpu_times()[:2]), time.monotonic() - began_s
    read_s, ages_s = np.transpose(times_s)
    oldest_s = max((ages_s + behind_s)[:-1] + np.diff(read_s))  # as each is replaced
    put_off = last["signals"]["deferred"] - first["signals"]["deferred"]
    lost = sum(last["feed"]["lost"].values())
    return (
        f"{count} signals, frames of {length}: all solved after {cold_s:.1f} s; "
        f"then at least {min(listed)} listed in {len(listed) / seconds:.1f} "
        f"results a second; at most {max(behind_s):.2f} s behind the newest frame, and "
        f"{oldest_s:.2f} s old; {put_off} "
        f"solves put off; {lost} frames lost; {(last_s - first_s) / seconds:.0%} of one core"
    )


def service(rng: np.random.Generator, trials: int, mast: Mast) -> None:
    with TemporaryDirectory() as folder:
        response = mast.save_response(Path(folder) / "mast.npz")
        for flags, length in product([(), ("--response", response)], [2**17, 2**20]):
            print("With --response: " * bool(flags) + _serve(rng, mast, trials, 32, length, *flags))


def many(rng: np.random.Generator, trials: int, mast: Mast) -> None:
    for length in (2**17, 2**20):
        print(_serve(rng, mast, 2 * trials, 128, length))


def slow(rng: np.random.Generator, trials: int, mast: Mast) -> None:
    for length in (2**17, 2**20):
        print("Running a fifth of the time:", _serve(rng, mast, 2 * trials, 8, length, share=0.2))


def memory(rng: np.random.Generator, trials: int, mast: Mast, minutes: float) -> None:
    floor = band([], _LOOP / RATE_HZ, rng).reshape(-1, 2**17, RING.size)

    def frames() -> Iterator[np.ndarray]:
        for frame in map(np.copy, cycle(floor)):
            if rng.random() < 0.5:
                emitter = Emitter(rng.uniform(-1e6, 1e6), 0, rng.uniform(10, 30))
                add_burst(frame, mast.heard(emitter, rng), 0.01, 2**15 / RATE_HZ, rng)
            yield frame

    sizes_mb, newest = [], 0
    with _streaming(frames(), *mast.flags) as (served, worker):
        for _ in range(10):
            until_s = time.monotonic() + 6 * minutes
            while time.monotonic() < until_s:
                newest = max([newest, *(signal["id"] for signal in served.get("/doa")["signals"] or [])])
                time.sleep(0.2)
            sizes_mb.append([each.memory_info().rss / 1e6 for each in (served.family()[0], worker)])
    print(f"{minutes:g} minutes of bursts, {newest} ids. MB after each tenth of the time:")
    for name, sizes in zip(("API", "worker"), np.transpose(sizes_mb), strict=True):
        print(f"  {name}:", *(f"{size:.1f}" for size in sizes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="without any, all but memory")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--minutes", type=float, default=20, help="of the part memory")
    parser.add_argument("--antennas", type=Path, metavar="FOLDER", help="of .npz responses")
    args = parser.parse_args()
    parts = {"crowd": crowds, "noise": noise, "bursts": bursts}
    if args.antennas:
        mast = Mast(args.antennas)
        parts["antennas"] = partial(antennas, folder=args.antennas)
        parts |= {part.__name__: partial(part, mast=mast) for part in (cost, service, many, slow)}
        parts["memory"] = partial(memory, mast=mast, minutes=args.minutes)
    if unknown := set(args.parts) - set(parts):
        parser.error(f"{min(unknown)} is no part, or needs --antennas")
    silence_library_warnings()
    with threadpool_limits(1):
        for name in args.parts or [name for name in parts if name != "memory"]:
            parts[name](np.random.default_rng(14), args.trials)


if __name__ == "__main__":
    main()
