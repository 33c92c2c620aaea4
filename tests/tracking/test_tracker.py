import numpy as np
import pytest

from doastream import Array, Source
from doastream.tracking.tracker import MAX_TRACKS, Tracker

LINE, CIRCLE = Array.ula(10, 0.5), Array.uca(8, 0.6)


def follow(scene, seconds, *, array=LINE, step_s=0.05, overlap=2, std_deg=0.1, stated=True, merge_deg=0.0):
    """(time, true angles, tracks) for each window. `scene(t)` lists equally strong sources.

    Each error is a moving mean over `overlap` steps, as a sliding window makes it.
    """
    rng, tracker, window_s = np.random.default_rng(1), Tracker(array, 1.0), overlap * step_s
    steps = round(seconds / step_s)
    white, rows = rng.standard_normal((steps + overlap, 2)), []
    for n in range(steps):
        angles, power_db = np.array(scene(n * step_s - window_s / 2), float), 0.0
        if len(angles) == 2 and abs(angles[0] - angles[1]) < merge_deg:
            angles, power_db = angles.mean(keepdims=True), 3.0
        angles += std_deg * white[n : n + overlap, : len(angles)].sum(axis=0) / np.sqrt(overlap)
        order = rng.permutation(len(angles))
        sources = [Source(angle % 360, power_db, std_deg if stated else None) for angle in angles[order]]
        tracks = tracker.update(sources, n * step_s, window_s)
        rows.append((n * step_s, scene(n * step_s), [tracks[k] for k in np.argsort(order)]))
    return rows


def ids(rows):
    return {track.track_id for _, _, tracks in rows for track in tracks}


def rms_error(rows):
    errors = [(tracks[0].smoothed_deg - truth[0] + 180) % 360 - 180 for _, truth, tracks in rows]
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("rate", [0, -8])
def test_smoothing_beats_the_raw_angle_and_does_not_lag(rate, stated):
    rows = follow(lambda t: [130 + rate * t], 10, stated=stated)
    assert ids(rows) == {1}
    assert rows[0][2][0].rate_deg_s is None
    assert rms_error(rows[60:]) < 0.06
    assert rows[-1][2][0].rate_deg_s == pytest.approx(rate, abs=0.2)


def test_solving_the_same_data_more_often_changes_little():
    """Taken as independent, 50 overlapping angles would look like a wandering source."""
    angles = 70 + np.convolve(np.random.default_rng(1).standard_normal(2050), np.ones(50), "valid") / 50**0.5

    def wander(hop):
        tracker = Tracker(LINE, 1.0)
        tracks = [tracker.update([Source(angles[n], 0, 1.0)], n / 100, 0.5)[0] for n in range(0, 2000, hop)]
        return np.sqrt(np.mean([(track.smoothed_deg - 70) ** 2 for track in tracks[len(tracks) // 2 :]]))

    assert wander(1) == pytest.approx(wander(50), rel=0.25)
    assert wander(1) < 0.7 * angles.std()


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize(("rate", "step_s"), [(5, 0.05), (0.4, 0.05), (4, 1 / 2.3)])
def test_identities_survive_a_merged_crossing(rate, step_s, stated):
    def scene(t):
        return [82 + (rate + 1) * t, 98 - (rate - 1) * t]

    rows = follow(scene, 16 / rate, step_s=step_s, overlap=1, merge_deg=3, stated=stated)
    assert any(len(tracks) == 1 for _, _, tracks in rows)
    assert [track.track_id for track in rows[-1][2]] == [track.track_id for track in rows[0][2]]
    assert len(ids(rows)) == 2


@pytest.mark.parametrize(("silence_s", "expected"), [(2.5, {1}), (4, {1, 2})])
def test_only_a_short_silence_keeps_the_identity(silence_s, expected):
    assert ids(follow(lambda t: [] if 2 < t < 2 + silence_s else [40 + 6 * t], 8)) == expected


def test_a_source_elsewhere_does_not_inherit_a_silent_track():
    assert ids(follow(lambda t: [40] if t < 2 else [] if t < 4 else [60], 5)) == {1, 2}


def test_a_close_neighbour_that_stops_does_not_drag_the_survivor():
    rows = follow(lambda t: [88, 92] if t < 2 else [88], 8)
    assert ids(rows[45:]) == {rows[0][2][0].track_id}
    assert rms_error(rows[45:]) < 0.06


def test_a_sharp_turn_is_followed():
    rows = follow(lambda t: [60 + 20 * max(t - 5, 0)], 7)
    assert ids(rows) == {1}
    assert rms_error(rows[110:]) < 0.2


@pytest.mark.parametrize("scene", [lambda t: [350 + 5 * t], lambda t: [0]])
def test_a_track_wraps_at_360(scene):
    rows = follow(scene, 5, array=CIRCLE)
    assert ids(rows) == {1}
    assert rms_error(rows[20:]) < 0.08
    assert all(0 <= tracks[0].smoothed_deg < 360 for _, _, tracks in rows)


def test_the_two_ends_of_a_half_wavelength_line_are_one_direction():
    tracker = Tracker(LINE, 1.0)
    for n in range(20):
        angle_deg = (1.0, 179.0)[n % 2]
        (track,) = tracker.update([Source(angle_deg, 0, 2.0)], n / 10)
        assert track.track_id == 1
        assert 0 <= track.smoothed_deg <= 180
        assert track.smoothed_deg == pytest.approx(angle_deg, abs=2)


def test_results_further_apart_than_the_hold_time_are_still_joined():
    assert ids(follow(lambda t: [50 + t], 50, step_s=5, overlap=1)) == {1}


def test_clutter_is_bounded_and_does_not_push_out_a_real_track():
    tracker, rng = Tracker(Array.ula(100, 0.5), 1.0), np.random.default_rng(0)
    for n in range(10):
        tracker.update([Source(20, 0, 0.01)], n - 9, 1)
    for n in range(1, 40):
        tracker.update([Source(angle, 0, 0.01) for angle in rng.uniform(60, 170, 8)], n / 1000, 1)
        assert len(tracker) <= MAX_TRACKS
    assert len(tracker) == MAX_TRACKS
    assert tracker.update([Source(20, 0, 0.01)], 0.1, 1)[0].track_id == 1


def test_exact_angles_and_a_clock_that_stops_or_goes_back_stay_finite():
    tracker = Tracker(LINE, 1.0, first_id=7)
    tracks = [tracker.update([Source(50, 0, 0.0)], t, 0.1)[0] for t in (0, 1, 1, 1, 2, 0.5)]
    assert [track.track_id for track in tracks] == [7, 7, 7, 7, 7, 8]
    assert [track.smoothed_deg for track in tracks] == pytest.approx([50] * 6)


def test_a_guess_neither_starts_nor_feeds_a_track():
    tracker, heard = Tracker(CIRCLE, 1.0), Source(70, 0, 1)
    guesses = [Source(angle, 10, 1, guess=True) for angle in (72, 200)]
    for n in range(10):
        near, track, far = tracker.update([guesses[0], heard, guesses[1]], 0.1 * n, 0.1)
        assert (near, far) == ((None, 72, None), (None, 200, None))
        assert (track.track_id, track.smoothed_deg, len(tracker)) == (1, pytest.approx(70), 1)
