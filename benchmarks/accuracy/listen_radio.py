"""Radio's SINR on computed antennas, beside MVDR and a plain beam, and what one listener costs.

FOLDER holds antennas/. Every method is steered by the stream's own estimates, with no look ahead. The
channels' phases are 10 degrees rms off and their gains 1 dB. A transmitter with no track counts as silent.
"""

import argparse
import time
import warnings
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import hilbert, resample_poly

from benchmarks.support.trial import Rng, apart, print_head, print_row, random_angles
from doastream import AliasingWarning, Array
from doastream.formats.feed import Block
from doastream.library.directions import opened
from doastream.model.types import Complexes, Floats
from doastream.offline.timeline import Timeline
from doastream.separation.base import TrackedSource, tracked
from doastream.separation.choice import separator_for
from doastream.settings.processing import Settings
from doastream_sim import Waveform
from doastream_sim.voice import speech
from doastream_sim.waveforms import SampleStream

RATE_HZ = 16_000
SCENE = RATE_HZ
SCORED = slice(SCENE // 2, SCENE)
PLACES, PAIRS_A_STREAM = 12, 10
SILENT_DB = -30.0


def _voice(rng: Rng) -> Floats:
    return SampleStream(speech(RATE_HZ, rng)).take(SCENE).real.astype(float)


MODULATIONS: dict[str, Callable[[Rng], NDArray[Any]]] = {
    "FM": lambda rng: np.exp(2j * np.pi * np.cumsum(2500 * _voice(rng)) / RATE_HZ),
    "AM": lambda rng: 1 + 0.9 * _voice(rng),
    "SSB": lambda rng: hilbert(_voice(rng)),
    "QPSK": lambda rng: resample_poly(1j ** rng.integers(0, 4, SCENE // 2), 2, 1),
    "Gaussian": lambda rng: Waveform("noise", 0, 10e3).stream(RATE_HZ, rng).take(SCENE),
}


def transmitted(modulation: str, mistuning_hz: float, rng: Rng) -> Complexes:
    turns = rng.random() + rng.uniform(-mistuning_hz, mistuning_hz) * np.arange(SCENE) / RATE_HZ
    s = MODULATIONS[modulation](rng) * np.exp(2j * np.pi * turns)
    return np.asarray(s / np.sqrt(np.mean(abs(s[SCORED]) ** 2)))


def sinr_db(y: Complexes, s: Complexes) -> float:
    """Whatever of y is not one fixed multiple of s counts against it, so wavering weights do too."""
    wanted = abs(np.vdot(s, y)) ** 2 / np.vdot(s, s).real
    return (
        max(10 * float(np.log10(wanted / (np.vdot(y, y).real - wanted))), SILENT_DB) if wanted else SILENT_DB
    )


def listened(x: Complexes, array: Array) -> tuple[dict[int, Complexes], dict[int, list[TrackedSource]]]:
    """Each track's output, and each scene's last sources."""
    source, settings = opened(x, array, RATE_HZ, 1, {"wavelength_m": 1, "update_rate_hz": 5, "window_s": 0.2})
    separator, taken, given = separator_for(settings, RATE_HZ, None, "iq"), 0, 0
    outputs: dict[int, Complexes] = defaultdict(lambda: np.zeros(len(x), complex))
    heard: dict[int, list[TrackedSource]] = defaultdict(list)
    wanted = [0]

    def keep(audio: dict[int, Complexes]) -> int:
        for track, y in audio.items():
            outputs[track][given : given + len(y)] = y
        return len(audio[0])

    for each in Timeline(settings, source).blocks_and_estimates():
        if isinstance(each, Block):
            taken += each.length
            given += keep(separator.push(each.data, wanted))
        else:
            sources = heard[(taken - 1) // SCENE] = tracked(each.estimate.sources, each.estimate.noise)
            separator.steer(sources, each.learnt)
            wanted = list({0, *(s.track_id for s in sources + heard[(taken - 1) // SCENE - 1])})
    keep(separator.flush(wanted))
    return outputs, heard


def trials(
    file: Path, kinds: tuple[str, ...], snr_db: float, mistuning_hz: float, learn: bool, rng: Rng
) -> Iterator[list[float]]:
    """For each transmitter, the SINR of the best fixed weights, of ours, of MVDR and of a plain beam."""
    data = dict(np.load(file))
    array, azimuths = Array(data["positions_m"]), data["azimuth_deg"]
    M, first = array.size, PLACES * learn
    while True:
        errors = np.exp(
            np.log(10) / 20 * rng.standard_normal(M) + 1j * np.radians(10) * rng.standard_normal(M)
        )
        table = data["response"][:, 0] * errors
        table /= np.sqrt(np.mean(abs(table) ** 2, axis=1, keepdims=True))
        scenes = []
        for sent in [("Gaussian",)] * first + [kinds] * (PAIRS_A_STREAM if learn else 1):
            angles = random_angles(array, len(sent), rng, azimuths)
            B = table[np.searchsorted(azimuths, angles)].T * 10 ** (snr_db / 20)
            S = np.array([transmitted(kind, mistuning_hz, rng) for kind in sent])
            noise = rng.standard_normal((SCENE, 2 * M)).view(complex) / np.sqrt(2)
            scenes.append((angles, B, S, (B @ S).T + noise))
        outputs, heard = listened(np.concatenate([scene[3] for scene in scenes]), array)
        for n, (angles, B, S, x) in list(enumerate(scenes))[first:]:
            X = x[SCORED]
            for angle, b, s in zip(angles, B.T, S[:, SCORED], strict=True):
                others = B @ B.conj().T - np.outer(b, b.conj()) + np.eye(M)
                best = 10 * np.log10(np.vdot(b, np.linalg.solve(others, b)).real)
                near = [(apart(angle, np.array(each.angle_deg)), each) for each in heard[n]]
                if not near or min(near)[0] > 25:
                    yield [best, *[SILENT_DB] * 3]
                    continue
                source = min(near)[1]
                a = array.steering([source.angle_deg], 1.0, source.elevation_deg)[:, 0]
                ours, mvdr = outputs[source.track_id][n * SCENE :][SCORED], np.linalg.solve(X.T @ X.conj(), a)
                yield [best, *(sinr_db(y, s) for y in (ours, X @ mvdr.conj(), X @ a.conj()))]


ROWS: dict[str, tuple[tuple[str, ...], float, float, bool]] = {
    "Two FM": (("FM", "FM"), 20, 500, False),
    "Two FM, on exactly one frequency": (("FM", "FM"), 20, 0, False),
    **{f"Two {kind}": ((kind, kind), 20, 500, False) for kind in list(MODULATIONS)[1:]},
    **{f"Two {kind}, self-calibrated": ((kind, kind), 20, 500, True) for kind in list(MODULATIONS)[1:]},
    "Gaussian and FM": (("Gaussian", "FM"), 20, 500, False),
    **{f"One FM at {snr_db} dB": (("FM",), snr_db, 500, False) for snr_db in (0, -10)},
}


def cost(width_hz: float, rate_hz: int = 2_400_000, seconds: int = 4) -> tuple[float, float]:
    """One listener's share of a core on five channels with two FM transmitters, and its latency."""
    settings = Settings(array="uca:5:0.3", wavelength=1, offset=300e3, bandwidth=width_hz)
    rng, size = np.random.default_rng(0), rate_hz // 2
    S = [Waveform("speech", 300e3 + hz, width_hz).stream(rate_hz, rng).take(size) for hz in (0, 400)]
    x = (settings.geometry.steering([60, 200], 1.0) @ S).T + rng.standard_normal((size, 10)).view(complex) / 9
    blocks = np.array_split(np.ascontiguousarray(x, np.complex64), 10)
    separator = separator_for(settings, rate_hz)
    separator.steer([TrackedSource(1, 60), TrackedSource(2, 200)])
    started = time.process_time()
    for block in blocks * 2 * seconds:
        separator.push(block, [1])
    return (time.process_time() - started) / seconds, separator.latency_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=100, help="transmitters for each row")
    parser.add_argument("--rows", default="", help="only those whose name holds this")
    args = parser.parse_args()
    warnings.simplefilter("ignore", AliasingWarning)
    print("The columns from Best on are SINRs in dB: medians, but for Ours' tenth percentile.")
    shares = "Within 1 dB of the best", "Within 3 dB", "15 dB or more"
    print_head("Scene", "Array", *shares, "Best", "Ours", "Tenth percentile", "MVDR", "Plain beam")
    for name in (name for name in ROWS if args.rows in name):
        for antenna in ("dipole_ring5_on_mast", "whips5_on_roof"):
            rng = np.random.default_rng(zlib.crc32((name + antenna).encode()))
            each = trials(args.folder / "antennas" / f"{antenna}.npz", *ROWS[name], rng)
            best, ours, mvdr, beam = np.array([next(each) for _ in range(args.trials)]).T
            met = (f"{np.mean(ours >= least):.0%}" for least in (best - 1, best - 3, 15))
            levels = (
                *np.median([best, ours], axis=1),
                np.percentile(ours, 10),
                *np.median([mvdr, beam], axis=1),
            )
            print_row(name, antenna, *met, *(f"{level:.1f}" for level in levels))
    print_head("Channel in 2.4 MS/s (kHz)", "Share of a core", "Latency (s)")
    for width_hz in (12.5e3, 200e3) if args.rows in "cost" else ():
        print_row(width_hz / 1e3, *(f"{figure:.3f}" for figure in cost(width_hz)))


if __name__ == "__main__":
    main()
