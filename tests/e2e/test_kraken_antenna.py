"""A Kraken on coupled, uncalibrated antennas, served with no flag but the input and the array."""

import time

import numpy as np

from doastream_sim import load_scenario
from tests.support.kraken import KrakenV1, TabulatedRing, drawn, v1_frame

FRAME_S, FRAME_SAMPLES = 1, 8192
TURN_DEG_S = 6
TIMES_S = np.arange(0, 360 / TURN_DEG_S + 2, FRAME_S)


def served(start, array, covariance_at):
    """/doa after each frame of a whole circle. Each waits for the last, so a slow machine skips none."""
    results, first_s = [], round(time.time())
    with KrakenV1() as kraken:
        service = start("serve", "--input", kraken.url, "--array", array)
        for index, t_s in enumerate(TIMES_S):
            samples = drawn(covariance_at(t_s), FRAME_SAMPLES, seed=index)
            stamps = {"rate_hz": FRAME_SAMPLES // FRAME_S, "time_ms": round(1e3 * (first_s + t_s))}
            kraken.send(v1_frame(samples, index=index, **stamps))
            last_seq = results[-1]["seq"] if results else 0
            results.append(service.until("/doa", lambda doa, seq=last_seq: doa["seq"] > seq))
    return results


def assert_one_track(results, true_deg, within_deg):
    assert [(doa["state"], len(doa["sources"])) for doa in results] == [("ok", 1)] * len(results)
    sources = [doa["sources"][0] for doa in results]
    assert len({source["track_id"] for source in sources}) == 1
    errors = (np.array([source["angle_deg"] for source in sources]) - true_deg + 180) % 360 - 180
    assert abs(errors).max() < within_deg
    std_deg = np.array([source["std_deg"] for source in sources])
    assert np.mean(abs(errors) <= 1.96 * std_deg) >= 0.85
    assert np.median(std_deg) <= 3
    assert abs(np.median([source["rate_deg_s"] for source in sources[5:]]) - TURN_DEG_S) < 0.5
    assert -20 < results[-1]["fit"]["coupling_db"] < -3


def test_dipoles_round_a_mast(start, recordings):
    ring = TabulatedRing(recordings.parent / "antennas/dipole_ring5_on_mast.npz")
    results = served(start, f"kraken:{ring.radius_m}", lambda t_s: ring.covariance(70 + TURN_DEG_S * t_s))
    assert_one_track(results, 70 + TURN_DEG_S * TIMES_S, within_deg=0.5)


def test_the_kraken_scenario(start):
    """Its cables and its echo bend the wavefront by a few degrees, which no method can see."""
    scenario = load_scenario("kraken")
    results = served(start, scenario.array_setting, scenario.covariance)
    assert_one_track(results, [scenario.angles_deg(t_s)[0] for t_s in TIMES_S], within_deg=4)
