"""Clicks, claps, talkers that earlier windows found, and arrays that a wave takes long to cross."""

import numpy as np
import pytest

import doastream
from doastream import Array, Source, Tracker, WidebandEstimator
from doastream.dsp.stft import Stft
from doastream.errors import DoaError
from tests.estimation.wideband.test_wideband import (
    BAND,
    CIRCLE,
    RATE,
    SAMPLES,
    angles,
    diffuse,
    hiss,
    locate,
    talker,
    wave,
)


def clap(at_s, size, angle=300):
    sound, start = np.zeros(SAMPLES), int(at_s * RATE)
    sound[start : start + 64] = size * np.random.default_rng(0).standard_normal(64)
    return wave(CIRCLE, sound, angle)


def test_the_click_that_opens_a_recording_is_no_source_unless_it_is_the_loudest_sound():
    assert angles(locate(CIRCLE, clap(0.09, 0.8) + hiss(CIRCLE))) == []
    assert angles(locate(CIRCLE, clap(0.6, 0.8) + hiss(CIRCLE))) == pytest.approx([300], abs=2)
    assert angles(locate(CIRCLE, clap(0.09, 8) + hiss(CIRCLE))) == pytest.approx([300], abs=2)


def test_a_click_on_every_channel_at_once_is_no_source():
    x = hiss(CIRCLE)
    x[9000] += 10
    assert angles(locate(CIRCLE, x)) == []
    assert angles(locate(CIRCLE, x + 0.3 * wave(CIRCLE, talker(1), 70))) == pytest.approx([70], abs=2)


def test_the_opening_is_judged_alike_however_the_stream_is_cut():
    x = clap(0.09, 0.8) + hiss(CIRCLE)
    whole, stft = Stft(CIRCLE, RATE, BAND, 343).push(x), Stft(CIRCLE, RATE, BAND, 343)
    parts = sum(map(stft.push, np.array_split(x, 23)), stft.empty())
    np.testing.assert_allclose(
        parts.covariances, whole.covariances, atol=1e-4 * np.abs(whole.covariances).max()
    )


@pytest.mark.parametrize(
    ("name", "band", "expected", "within"),
    [
        ("tones_ula8/1kHz", (300, 4500), [90], 20),
        ("tones_ula8/2kHz", (300, 4500), [90], 20),
        ("mic_square4_rooms/hall_speech", (300, 4000), [70], 12),
        ("mic_square4_rooms/hall_background", (300, 4000), [], 0),
        ("mic_square4_rooms/room_tone", (300, 4000), [180], 180),
    ],
)
def test_measured_tones_and_clicks(recordings, name, band, expected, within):
    array = "ula:8:0.06" if "ula8" in name else recordings / "mic_square4_rooms/positions.csv"
    result = doastream.estimate(recordings / f"{name}.flac", array, wave_speed_m_s=343, band_hz=band)
    assert angles(result) == pytest.approx(expected, abs=within)
    assert result.fit.good
    if "tone" in name:
        assert result.sources[0].snr_db > 10
        assert (result.sources[0].std_deg > 20) == ("1kHz" not in name)


def test_a_weak_talker_is_found_where_it_is_expected_and_only_if_it_speaks():
    loud = wave(CIRCLE, talker(1), 70) + 0.7 * diffuse(CIRCLE, 1) + hiss(CIRCLE)
    weak, expected = 0.4 * wave(CIRCLE, talker(2), 200), [Source(72, 0), Source(203, 0), Source(320, 0)]
    stft = Stft(CIRCLE, RATE, BAND, 343)
    estimator = WidebandEstimator(CIRCLE, stft.wavelengths_m)
    for x, told, truth in (
        (loud + weak, (), [70]),
        (loud + weak, expected, [70, 200]),
        (loud, expected, [70]),
    ):
        sums = stft.push(x)
        result = estimator.estimate(sums.covariances, sums.snapshots, expected=told)
        assert angles(result) == pytest.approx(truth, abs=6)


@pytest.mark.parametrize("talkers", [True, False])
def test_a_track_waits_where_it_was_heard_although_its_last_readings_strayed(talkers):
    tracker = Tracker(CIRCLE, 0.15, hold_s=30, talkers=talkers)
    for n, angle in enumerate([100] * 30 + [103, 107, 112] + [None] * 500):
        tracker.update([] if angle is None else [Source(angle, 0, 2)], n / 20, 0.25)
    assert [source.angle_deg for source in tracker.expected()] == [100]
    (track,) = tracker.update([Source(101, 0, 2)], 27, 0.25)
    assert (track.track_id, track.smoothed_deg) == (1, pytest.approx(101, abs=1))


@pytest.mark.parametrize(("hold_s", "ids"), [(None, {1}), (2, {1, 2})])
def test_a_talker_who_resumes_keeps_the_id(hold_s, ids):
    speech = wave(CIRCLE, talker(1), 70) + hiss(CIRCLE)
    x = np.vstack([speech, speech, *[hiss(CIRCLE)] * 6, speech])
    settings = {
        "wave_speed_m_s": 343,
        "band_hz": BAND,
        "window_s": 0.25,
        "update_rate_hz": 4,
        "track_hold_s": hold_s,
    }
    moments = doastream.stream(x, CIRCLE, rate_hz=RATE, **settings)
    assert {source.track_id for moment in moments for source in moment.sources} == ids


def test_an_array_too_large_for_the_recording_names_the_cause():
    rng = np.random.default_rng(0)
    array, settings = (
        Array(rng.uniform(-5e4, 5e4, (6, 2))),
        {"rate_hz": 20, "wave_speed_m_s": 8000, "band_hz": (0.3, 1.5)},
    )
    for run in (doastream.estimate, lambda *args, **keywords: list(doastream.stream(*args, **keywords))):
        with pytest.raises(DoaError, match="to cross the array"):
            run(rng.standard_normal((1600, 6)), array, **settings)
    result = doastream.estimate(rng.standard_normal((12_000, 6)), array, **settings)
    assert (result.sources, result.fit) == ((), None)
    assert "to cross the array" in result.notes[-1]
