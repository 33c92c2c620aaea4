"""What receivers do to samples: impulses, oversampling, a DC offset and a channel out of step.

Each window goes through the stages of `doastream estimate`, with no flag but the array. MUSIC is given the
count and the plain covariance of the same samples.
"""

import argparse
import zlib
from collections.abc import Callable

import numpy as np
from scipy.signal import fftconvolve, firwin
from threadpoolctl import threadpool_limits

from benchmarks.support.trial import Music, Rng, Score, matched, print_head, print_row, random_angles, rms
from doastream.dsp.windows.cumulative import CumulativeWindow
from doastream.formats.feed import Block
from doastream.model.types import Complexes
from doastream.runtime.solving.solve_stage import SolveStage
from doastream.settings.processing import Settings

ARRAYS = {"Ring of 5": "uca:5:0.3", "Line of 8": "ula:8:0.5"}
SNAPSHOTS = 2000

Fault = Callable[[Complexes, Rng], Complexes]


def noise(rng: Rng, *shape: int) -> Complexes:
    return rng.normal(size=(*shape, 2)) @ np.array([1, 1j]) / 2**0.5


def sound(x: Complexes, rng: Rng) -> Complexes:
    return x


def impulses(x: Complexes, rng: Rng) -> Complexes:
    """0.5% of the snapshots have noise 32 dB up."""
    return x + 10 ** (32 / 20) * noise(rng, *x.shape) * (rng.random((len(x), 1)) < 0.005)


def oversampled(x: Complexes, rng: Rng) -> Complexes:
    return fftconvolve(x, firwin(101, 0.1)[:, None], "valid", axes=0)


def offset(x: Complexes, rng: Rng) -> Complexes:
    return x + 40 * noise(rng, x.shape[1])


def slipped(x: Complexes, rng: Rng) -> Complexes:
    x, channel = x.copy(), rng.integers(x.shape[1])
    x[:, channel] = np.roll(x[:, channel], rng.integers(1, 100))
    return x


ROWS: list[tuple[str, Fault, int, float, dict[str, bool]]] = [
    ("None", sound, 1, 0, {}),
    ("Impulses", impulses, 1, 0, {}),
    ("Impulses, `--no-remove-impulses`", impulses, 1, 0, {"remove_impulses": False}),
    ("Impulses", impulses, 2, 30, {}),
    ("Oversampled 10 times", oversampled, 0, 0, {}),
    ("Oversampled 10 times", oversampled, 1, 0, {}),
    ("DC offset 32 dB up", offset, 1, 0, {}),
    ("One channel out of step", slipped, 1, 0, {}),
    ("One channel out of step", slipped, 2, 20, {}),
]


def score(settings: Settings, fault: Fault, count: int, snr_db: float, trials: int) -> Score:
    """The scenes depend only on the array, the count and the trial, so that rows can be compared."""
    array, result = settings.geometry, Score()
    music, stage = Music(array, 1.0), SolveStage(settings)
    for trial in range(trials):
        rng = np.random.default_rng([zlib.crc32(str(settings.array).encode()), trial])
        truth = random_angles(array, count, rng)
        waves = noise(rng, SNAPSHOTS, count) @ array.steering(truth, 1.0).T
        x = fault(10 ** (snr_db / 20) * waves + noise(rng, SNAPSHOTS, array.size), rng)
        total = CumulativeWindow(settings)
        total.add(Block(x))
        estimate = stage.solve_window(total.window()._replace(retunes=trial))  # so each is solved cold
        errors, match = matched(truth, np.array([source["angle_deg"] for source in estimate.sources]))
        result.surplus.append(len(estimate.sources) - count)
        result.good.append(estimate.fit["good"])
        result.errors += errors.tolist()
        result.bars += [estimate.sources[match[k]]["std_deg"] if k in match else np.nan for k in range(count)]
        if count:
            result.music += matched(truth, music(x.T @ x.conj(), count))[0].tolist()
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    trials = parser.parse_args().trials
    print_head("Array", "Fault", "Sources", "Right count", "Good fit", "RMSE", "MUSIC's", "Bars cover")
    for name, spec in ARRAYS.items():
        for title, fault, count, snr_db, flags in ROWS:
            s = score(Settings(array=spec, wavelength=1, **flags), fault, count, snr_db, trials)
            print_row(
                *(name, title, f"{count} at {snr_db} dB" if count else "none"),
                *(f"{s.right:.0%}", f"{np.mean(s.good):.0%}", f"{rms(s.errors):.3f}", f"{rms(s.music):.3f}"),
                "" if np.isnan(s.bars).all() else f"{s.covered:.0%}",
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
