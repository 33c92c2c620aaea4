import numpy as np
import pytest

from doastream import Array, Source
from doastream.tracking.tracker import Tracker

RING = Array.uca(5, 0.4)
PANEL = Array([[0, 0.5 * y, 0.5 * z] for y in range(4) for z in range(4)])


def follow(scene, steps, array=RING, std_deg=(0.3, 0.5)):
    """Each step's tracks, in the order of `scene(t)`, which lists (azimuth, elevation) pairs."""
    rng, tracker, rows = np.random.default_rng(2), Tracker(array, 1.0), []
    for n in range(steps):
        truth = np.array(scene(0.1 * n - 0.05), float)
        noisy, order = truth + std_deg * rng.standard_normal(truth.shape), rng.permutation(len(truth))
        sources = [Source(a % 360, 0, std_deg[0], None, e, std_deg[1]) for a, e in noisy[order]]
        tracks = tracker.update(sources, 0.1 * n, 0.1)
        rows.append([tracks[k] for k in np.argsort(order)])
    return rows


def ids(rows, k=0):
    return {tracks[k].track_id for tracks in rows}


def test_a_climbing_source_is_smoothed_without_lag():
    rows = follow(lambda t: [(70, 20 + 4 * t)], 100)
    errors = [tracks[0].smoothed_elevation_deg - (20 + 0.4 * n) for n, tracks in enumerate(rows)][30:]
    assert abs(np.mean(errors)) < 0.1
    assert np.std(errors) < 0.25


@pytest.mark.parametrize("array", [RING, PANEL], ids=["ring", "panel"])
def test_two_heights_at_one_azimuth_keep_their_ids_through_a_pause(array):
    rows = follow(lambda t: [(10, 25), (10, 55)][: 1 if 3 < t < 5 else 2], 80, array)
    both = [tracks for tracks in rows if len(tracks) == 2]
    assert sorted([*ids(rows), *ids(both, 1)]) == [1, 2]
    assert [track.smoothed_elevation_deg for track in rows[45] + rows[-1]] == pytest.approx(
        [25, 25, 55], abs=1
    )


def test_a_source_at_another_height_does_not_inherit_an_id():
    rows = follow(lambda t: [(10, 25 if t < 2 else 55)], 40)
    assert (ids(rows[:20]), ids(rows[22:])) == ({1}, {2})


def test_a_level_array_keeps_one_track_while_a_low_elevation_flickers():
    rows = follow(lambda t: [(10, 25 * (t % 0.6 > 0.3))], 60)
    assert ids(rows) == {1}
    assert min(tracks[0].smoothed_elevation_deg for tracks in rows) >= 0


def test_a_source_overhead_keeps_its_id_whatever_its_azimuth():
    assert ids(follow(lambda t: [(10, 88)], 60, std_deg=(70, 0.5))) == {1}


def test_a_panel_follows_a_source_through_zero_and_below_the_horizon():
    rows = follow(lambda t: [(-10 + 5 * t, -20)], 41, PANEL)
    assert ids(rows) == {1}
    assert (rows[10][0].smoothed_deg, rows[-1][0].smoothed_deg) == pytest.approx((355, 10), abs=0.6)
    assert rows[-1][0].smoothed_elevation_deg == pytest.approx(-20, abs=0.5)


def test_an_elevation_may_be_unbounded_or_missing():
    tracker = Tracker(RING, 1.0)
    elevations = [(30, 0.1)] * 5 + [(80, np.inf), (None, None), (40, 0.1)]
    tracks = [
        tracker.update([Source(9, 0, 0.1, None, *e)], 0.1 * n, 0.1)[0] for n, e in enumerate(elevations)
    ]
    assert [track.smoothed_elevation_deg for track in tracks[5:]] == [pytest.approx(30, abs=0.01), None, 40]
    assert {track_id for track_id, _angle_deg, _rate_deg_s in tracks} == {1}
