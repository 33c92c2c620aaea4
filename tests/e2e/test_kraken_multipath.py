"""A Kraken on a car's roof in a street, served with no flag but the input and the array."""

import time

import numpy as np
import pytest

from doastream_sim.multipath import Multipath
from tests.support.kraken import KrakenV1, TabulatedRing, v1_frame

FRAMES, FRAME_SAMPLES = 20, 8192
"""Each frame lasts a second, and has echoes of its own."""
TRUE_DEG, DIRECT_DB = 70, 25


def frames(ring, echoes_db, travel_wavelengths):
    street, rng = Multipath(8, echoes_db, 1.0, travel_wavelengths), np.random.default_rng(0)
    direct, cosine = ring.steering([TRUE_DEG]), np.cos(np.radians([TRUE_DEG]))
    scale = 10 ** (DIRECT_DB / 20) / np.sqrt(np.mean(abs(direct) ** 2))
    for index in range(FRAMES):
        paths = street.response(
            0, direct, cosine, ring.steering, index + np.arange(FRAME_SAMPLES) / FRAME_SAMPLES
        )
        signal, *noise = rng.standard_normal((6, 2 * FRAME_SAMPLES)).view(complex)
        yield 0.004 * (scale * paths * signal + noise).T


def served(start, array, frames):
    """/doa after each frame. Each waits for the last, so a slow machine skips none."""
    results, first_s = [], round(time.time())
    with KrakenV1() as kraken:
        service = start("serve", "--input", kraken.url, "--array", array)
        for index, samples in enumerate(frames):
            kraken.send(
                v1_frame(samples, index=index, rate_hz=FRAME_SAMPLES, time_ms=1000 * (first_s + index))
            )
            last_seq = results[-1]["seq"] if results else 0
            results.append(service.until("/doa", lambda doa, seq=last_seq: doa["seq"] > seq))
    return results


@pytest.mark.parametrize(
    ("echoes_db", "travel_wavelengths", "within_deg"), [(-5, 0, 25), (-5, 7, 8), (-10, 0, 15)]
)
def test_one_track_holds_the_true_bearing(start, recordings, echoes_db, travel_wavelengths, within_deg):
    """The limits are 1.5 times the worst error of MUSIC on the same frames, when it is told the count."""
    ring = TabulatedRing(recordings.parent / "antennas/whips5_on_roof.npz")
    results = served(start, f"kraken:{ring.radius_m}", frames(ring, echoes_db, travel_wavelengths))
    assert [(doa["state"], len(doa["sources"])) for doa in results] == [("ok", 1)] * FRAMES
    sources = [doa["sources"][0] for doa in results]
    assert {source["track_id"] for source in sources} == {1}
    errors, smoothed = (
        np.array([source[name] for source in sources]) - TRUE_DEG for name in ("angle_deg", "smoothed_deg")
    )
    assert abs(errors).max() < within_deg
    assert abs(smoothed).max() < within_deg
    assert np.mean(abs(errors) <= 1.96 * np.array([source["std_deg"] for source in sources])) >= 0.85
