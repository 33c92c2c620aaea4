"""Five channels at 2.4 MS/s down to 12.5 kHz: python -m benchmarks.speed.selection

SciPy gets the signal already shifted to zero frequency, and the memory layout that suits it best.
"""

import numpy as np
from scipy.signal import resample_poly

from benchmarks.support.timing import seconds
from doastream.dsp.conditioning.selection import Selector

RATE_HZ, WIDTH_HZ, CHANNELS = 2_400_000, 12_500, 5


def selection_s(second: np.ndarray, frame: int) -> float:
    selector = Selector(RATE_HZ, 300e3, WIDTH_HZ, CHANNELS)
    frames = np.split(second, range(frame, len(second), frame))
    return min(seconds(lambda: [selector.push(samples) for samples in frames]) for _ in range(5))


def main() -> None:
    second = np.random.default_rng(0).standard_normal((RATE_HZ, 2 * CHANNELS), np.float32).view(np.complex64)
    rows = np.ascontiguousarray(second.T)
    scipy_s = min(seconds(lambda: resample_poly(rows, 1, RATE_HZ // WIDTH_HZ, axis=1)) for _ in range(5))
    print("| Frames | One second takes | Over real time | Over `resample_poly` |")
    print("|---|---|---|---|")
    for name, samples, frame in (
        ("1,024 snapshots, interleaved", second, 1024),
        ("16,384 snapshots, interleaved", second, 16384),
        ("1,048,576 snapshots, channel after channel", rows.T, 2**20),
    ):
        ours_s = selection_s(samples, frame)
        print(f"| {name} | {ours_s * 1e3:.0f} ms | {1 / ours_s:.1f}x | {scipy_s / ours_s:.1f}x |")


if __name__ == "__main__":
    main()
