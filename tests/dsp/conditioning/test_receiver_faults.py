"""Impulses, DC and oversampling, through the stages that `serve` and `estimate` run."""

import numpy as np
import pytest
from scipy.signal import fftconvolve, firwin

from doastream.dsp.windows.cumulative import CumulativeWindow
from doastream.formats.feed import Block
from doastream.runtime.ingest import Ingest
from doastream.runtime.solving.signal_stage import stage_for
from doastream.runtime.solving.solve_stage import SolveStage
from doastream.settings.processing import Settings

ARRAY = {"array": "uca:5:0.3", "wavelength": 1}
N = 4000


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def wave(angle_deg):
    return np.exp(2j * np.pi * 0.3 * np.cos(np.radians(angle_deg - 72 * np.arange(5))))


def scene(snr_db=0, count=N):
    return 10 ** (snr_db / 20) * noise(count, 1, seed=1) * wave(63) + noise(count, 5)


def struck(x, rows=slice(500, None, 200)):
    x = x.copy()
    x[rows] += 40 * noise(*x[rows].shape, seed=2)
    return x


def whole(x, **flags):
    total = CumulativeWindow(settings := Settings(**ARRAY, **flags))
    total.add(Block(x))
    return SolveStage(settings).solve_window(total.window())


def live(x, size, window=3000, **flags):
    ingest = Ingest(settings := Settings(**ARRAY, window=window, **flags))
    for start in range(0, len(x), size):
        ingest.handle(Block(x[start : start + size].astype(np.complex64), sample_rate_hz=1e5), 1.0)
    return SolveStage(settings).solve_window(ingest.take(1.0)), ingest.health().counters["impulses"]


def angles(estimate):
    return sorted(source["angle_deg"] for source in estimate.sources)


def near(*angles_deg, within=1.5):
    return pytest.approx(list(angles_deg), abs=within)


@pytest.mark.parametrize(("size", "snr_db"), [(7, 0), (400, 0), (N, 0), (N, 40)])
def test_impulses_are_left_out_and_counted(size, snr_db):
    estimate, count = live(struck(scene(snr_db)), size)
    assert (angles(estimate), count, estimate.fit["good"]) == (near(63), 18, True)


def test_a_recording_says_how_many_and_the_setting_keeps_them():
    x = np.asfortranarray(struck(scene()))  # as a transposed file gives them
    assert "18 snapshot(s) held impulses" in whole(x).notes[-1]
    assert (whole(x).snapshots, whole(x, remove_impulses=False).snapshots) == (N - 18, N)


def test_impulses_are_blanked_before_a_selection():
    estimate, count = live(struck(scene(count=20_000)), 1000, window=1500, bandwidth=1e4)
    assert (angles(estimate), count) == (near(63), 98)


@pytest.mark.parametrize("length", [5, 20, 300])
@pytest.mark.parametrize("size", [50, N])
def test_a_burst_from_one_direction_keeps_its_bearing_among_impulses(length, size):
    x = struck(noise(N, 5))
    x[2010 : 2010 + length] += 40 * noise(length, 1, seed=3) * wave(200)
    assert angles(live(x, size)[0]) == near(200)


def test_neither_strong_sources_nor_a_rise_in_level_are_impulses():
    x = scene(40) + 30 * noise(N, 1, seed=4) * wave(200)
    assert live(x, 400)[1] == 0
    assert live(np.concatenate([noise(3000, 5), 30 * noise(1000, 5, seed=5)]), N)[1] == 0


def test_real_samples_keep_their_clicks():
    total = CumulativeWindow(Settings(**ARRAY, offset=2000, bandwidth=500))
    total.add(Block(struck(noise(N, 5)).real, sample_rate_hz=8000))
    assert total.preprocessor.conditioner.impulses == 0


@pytest.mark.parametrize("level", [1, 40])
def test_a_dc_offset_is_removed_with_a_note(level):
    x = scene(20) + level * noise(5, seed=6)
    for estimate in (whole(x), live(x, 100)[0]):
        assert angles(estimate) == near(63)
        assert "DC offset was removed" in estimate.notes[-1]


def test_a_carrier_at_zero_is_kept_with_a_note():
    x = scene() + 3 * wave(200)
    assert angles(estimate := whole(x)) == near(63, 200)
    assert "kept as a carrier" in estimate.notes[-1]
    assert angles(whole(x, remove_dc=True)) == near(63)


@pytest.mark.parametrize(("size", "amplitude"), [(400, 10), (400, 0.3), (20_000, 10)])
def test_a_carrier_at_zero_leaves_no_ghost(size, amplitude):
    x = noise(100_000, 5) + 5 * noise(5, seed=6)
    x[20_000:80_500] += amplitude * wave(200)
    assert angles(live(x, size, window=8000, remove_dc=True)[0]) == []


def test_a_tone_beside_zero_outlives_dc_removal():
    x = noise(100_000, 5) + np.exp(2j * np.pi * 10 / 1e5 * np.arange(100_000))[:, None] * wave(200)
    (source,) = live(x, 400, window=20_000, remove_dc=True)[0].sources
    assert [source["angle_deg"], source["power_db"]] == near(200, 0, within=0.5)


@pytest.mark.parametrize(("signals", "third", "limit"), [(None, 0.2, 60), ("auto", 0, 45)])
def test_what_clipping_can_make_has_no_error_bar(signals, third, limit):
    tones = np.exp(2j * np.pi * np.outer(np.arange(12_000), [0.0713, -0.1171, 0.3]))
    x = 30 * tones @ [wave(63), 0.8 * wave(200), third * wave(300)] + noise(12_000, 5)
    x = x.view(float).clip(-limit, limit).view(complex)
    settings, block = Settings(**ARRAY, signals=signals), Block(x, sample_rate_hz=1e5, clipped=(0, 1))
    (total := CumulativeWindow(settings, scan=True)).add(block)
    (ingest := Ingest(settings)).handle(block, 1.0)
    for window in (total.window(), ingest.take(1.0)):
        sources = stage_for(settings).solve_window(window).sources
        assert len(sources) > 2
        assert sorted(s["angle_deg"] for s in sources if s["std_deg"] < 180) == near(63, 200)


def test_oversampled_noise_counts_for_less_and_fits():
    taps = firwin(101, 0.05)
    share = 1 / np.sum((np.correlate(taps, taps, "full") / (taps @ taps)) ** 2)
    x = fftconvolve(noise(20_100, 5), taps[:, None], "valid", axes=0)
    for estimate in (whole(x), live(x, 500, window=20_000)[0]):
        assert (estimate.sources, estimate.fit["good"]) == ([], True)
        assert estimate.snapshots == pytest.approx(20_000 * share, rel=0.2)


@pytest.mark.parametrize("amplitude", [0.3, 100])
def test_a_tone_in_white_noise_keeps_every_snapshot(amplitude):
    estimate = whole(amplitude * np.exp(0.1j * np.arange(N))[:, None] * wave(63) + noise(N, 5))
    assert (estimate.snapshots, estimate.notes) == (N, ())
