"""From a band's samples to the sources of each signal."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from doastream.api.bodies import signal_bodies
from doastream.dsp.windows.cumulative import CumulativeWindow
from doastream.errors import DoaError
from doastream.formats.feed import Block
from doastream.runtime.solving import signal_stage
from doastream.settings.processing import Settings
from tests.support import bands
from tests.support.bands import CENTRE_HZ, Emitter, add_burst, band, error_deg, over_time, whole

EMITTERS = [Emitter(-1e6, 20, 40), Emitter(-2e5, 130, 20), Emitter(-2e5, 250, 18), Emitter(9e5, 300, 10)]


@pytest.fixture(scope="module")
def samples():
    return band(EMITTERS, 0.32, np.random.default_rng(1))


def test_each_transmitter_is_a_source_on_its_own_frequency(samples):
    estimate = whole(samples, signals="auto")
    assert len(estimate.signals) == 3
    for emitter, source in zip(EMITTERS, estimate.sources, strict=True):
        assert source["angle_deg"] == pytest.approx(emitter.angle_deg, abs=4 * source["std_deg"])
        assert source["frequency_hz"] == pytest.approx(CENTRE_HZ + emitter.offset_hz, abs=1e3)
        assert source["bandwidth_hz"] == pytest.approx(emitter.width_hz, rel=0.15)


def test_named_channels_keep_their_names_and_an_empty_one_gives_nothing(samples):
    estimate = whole(samples, signals="900k:12.5kHz,0.5MHz:25k")
    assert [(s["frequency_hz"], s["bandwidth_hz"]) for s in estimate.sources] == [(CENTRE_HZ + 9e5, 12.5e3)]
    assert len(estimate.signals) == 2


def test_ten_milliseconds_are_enough_and_less_is_refused(samples):
    assert error_deg(whole(samples[:24_000], signals="auto"), EMITTERS[0]) < 1
    total = CumulativeWindow(bands.settings_for(signals="auto"), scan=True)
    total.add(next(bands.blocks(samples[:9000])))
    assert total.window() is None


def test_past_the_limit_the_strongest_are_kept(samples):
    estimate = whole(samples, signals="auto", max_signals=1)
    assert [round(source["angle_deg"]) for source in estimate.sources] == [20]
    assert "2 left out; raise --max-signals" in estimate.notes[0]


def test_a_bursty_transmitter_keeps_its_id_and_only_its_bursts_count():
    rng, emitter = np.random.default_rng(2), Emitter(4e5, 77, 15)
    samples = np.tile(band([], 0.13, rng), (10, 1))
    for start_s in (0.05, 1.05):
        add_burst(samples, emitter, start_s, 0.02, rng)
    results = [each for _, each in over_time(samples, track_hold=0.01, window_seconds=0.1)]
    assert [on for on, _ in itertools.groupby(bool(each.sources) for each in results)][:3] == [
        True,
        False,
        True,
    ]
    heard = [each for each in results if each.sources]
    assert {source["track_id"] for each in heard for source in each.sources} == {1}
    assert all(error_deg(each, emitter) < 2 and each.snapshots < 1.5 * 0.02 * 12.5e3 for each in heard)
    assert heard[-1].sources[0]["snr_db"] == pytest.approx(15, abs=2)


@pytest.fixture(scope="module")
def window(samples):
    total = CumulativeWindow(bands.settings_for(signals="auto"), scan=True)
    total.add(next(bands.blocks(samples, len(samples))))
    return total.window()


@pytest.fixture
def hurried(monkeypatch):
    """A stage that has time for one signal in each result."""
    monkeypatch.setattr(signal_stage, "time", SimpleNamespace(perf_counter=itertools.count(0, 0.3).__next__))
    return signal_stage.stage_for(bands.settings_for(signals="auto"), live=True)


def later(window, seconds, signals=None):
    """With these signals as they were, or else with all still on."""
    survey, now_s = window.survey, window.survey.now_s + seconds
    signals = [each._replace(end_s=now_s) for each in survey.signals] if signals is None else signals
    return window._replace(survey=survey._replace(now_s=now_s, signals=tuple(signals)))


def waiting(estimate):
    return [heard.waiting for heard in estimate.signals]


def test_with_no_time_for_all_the_signals_take_turns_and_the_rest_are_named(window, hurried):
    turns = [hurried.solve_window(later(window, 0.1 * n)) for n in range(3)]
    assert [waiting(each) for each in turns] == [[False, True, True], [False, False, True], [False] * 3]
    assert "take turns, and 2 are waiting" in turns[0].notes[0]
    assert [body["waiting"] for body in signal_bodies(turns[0])] == [False, True, True]
    overdue = hurried.solve_window(later(window, 5))
    assert (waiting(overdue), len(overdue.sources)) == ([False, True, True], 1)


def test_a_burst_that_ends_while_it_waits_is_still_solved(window, hurried):
    turns = [hurried.solve_window(each) for each in (window, *[later(window, 5, [])] * 3)]
    assert [(waiting(each), each.radio.deferred) for each in turns[1:]] == [
        ([False, True], 1),
        ([False], 0),
        ([], 0),
    ]


def test_a_signal_that_is_served_keeps_its_estimator_while_others_come_and_go(window):
    stage = signal_stage.stage_for(bands.settings_for(signals="auto", max_signals=2, method="music"))
    passing, _, lasting = window.survey.signals
    window = window._replace(survey=window.survey._replace(remembered=frozenset(range(20))))
    for n in range(10, 15):
        estimate = stage.solve_window(later(window, n, [passing._replace(id=n), lasting]))
        assert [heard.id for heard in estimate.signals] == [n, lasting.id]


def test_real_samples_give_each_tone_at_its_own_wavelength():
    settings = Settings(array="ula:4:0.04", wave_speed=343, signals="auto")
    t, rng = np.arange(16_000) / 16e3, np.random.default_rng(3)
    samples = 0.1 * rng.standard_normal((len(t), 4))
    for hz, angle_deg in ((1500, 50), (3500, 120)):
        samples += np.outer(
            np.exp(2j * np.pi * hz * t), settings.geometry.steering([angle_deg], 343 / hz)
        ).real
    total = CumulativeWindow(settings, scan=True)
    total.add(Block(samples, sample_rate_hz=16e3))
    sources = signal_stage.stage_for(settings).solve_window(total.window()).sources
    found = sorted((source["frequency_hz"], source["angle_deg"]) for source in sources)
    np.testing.assert_allclose(found, [(1500, 50), (3500, 120)], rtol=0.02)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"signals": "2M:10k"}, "reaches outside the input"),
        ({"signals": "100k"}, "OFFSET:WIDTH"),
        ({"signals": "100k:0"}, "width above 0"),
        ({"signals": "auto", "bandwidth": 1e4}, "keep one"),
    ],
)
def test_what_cannot_work_is_refused(samples, changes, words):
    with pytest.raises((DoaError, ValueError), match=words):
        whole(samples, **changes)


def test_transmitters_that_take_turns_keep_their_tracks():
    talks = [band([Emitter(2e5, angle, 20)], 0.2, np.random.default_rng(angle)) for angle in (40, 130)]
    samples = np.concatenate([talks[k] for k in (0, 0, 0, 1, 1, 1, 1, 0)])
    results = over_time(samples, window_seconds=0.1, track_hold=0.1)
    assert len({source["track_id"] for _, estimate in results for source in estimate.sources}) == 2


def test_a_signal_that_is_too_wide_is_explained():
    estimate = whole(band([Emitter(0, 40, 20, 1.5e6)], 0.1, np.random.default_rng(1)), signals="auto")
    assert not estimate.sources
    assert "too wide" in estimate.notes[0]


def test_a_signal_on_scrambled_phases_has_a_wide_bar():
    emitter = Emitter(2e5, 40, 20, response=np.exp(1j * np.array([0, 2.5, 0.3, -2, 2.9])))
    (source,) = whole(band([emitter], 0.1, np.random.default_rng(1)), signals="auto").sources
    assert source["std_deg"] > 20
