"""What counts as one signal, and what counts as none."""

import numpy as np
import pytest
from scipy import fft
from scipy.signal import resample

from doastream.dsp.signals import filter_bank
from doastream.dsp.signals.scanner import Scanner
from doastream.errors import InputError
from tests.support.bands import RATE_HZ, RING, Emitter, band, steering, white

SECONDS = 0.21
T = np.arange(round(SECONDS * RATE_HZ)) / RATE_HZ
PLACE = Emitter(300e3, 70, 0)


@pytest.fixture(scope="module")
def noise():
    return band([], SECONDS, np.random.default_rng(1))


def survey(samples, *args, **options):
    return Scanner(RATE_HZ, RING.size, *args, **options).push(samples)[-1]


def keyed(baud, values):
    return np.random.default_rng(2).choice(values, round(SECONDS * baud) + 1)[(T * baud).astype(int)]


def voice(hz):
    wave = resample(np.random.default_rng(3).standard_normal(round(2 * hz * SECONDS)), len(T))
    return wave / wave.std() / 2.5


def fm(message, deviation_hz):
    return np.exp(2j * np.pi * deviation_hz * np.cumsum(message) / RATE_HZ)


WAVES = {
    "carrier": lambda: np.ones(len(T)),
    "AM": lambda: 1 + 0.8 * voice(3e3),
    "FM voice": lambda: fm(voice(3e3), 2.5e3),
    "FM tone": lambda: fm(np.sin(2 * np.pi * 5e3 * T), 50e3),
    "broadcast FM": lambda: fm(voice(15e3), 75e3),
    "FSK": lambda: fm(keyed(4800, [-1, 1]), 2400),
    "wide FSK": lambda: fm(keyed(2400, [-1, 1]), 20e3),
    "unfiltered BPSK": lambda: keyed(9600, [-1, 1]),
    "on-off keying": lambda: keyed(1000, [0, 1]),
}


@pytest.mark.parametrize("name", WAVES)
def test_a_modulated_signal_is_one_signal(noise, name):
    wave = 2 * WAVES[name]() * np.exp(2j * np.pi * PLACE.offset_hz * T)
    (found,) = survey(noise + np.outer(wave.astype("F"), steering(PLACE))).signals
    assert found.offset_hz == pytest.approx(PLACE.offset_hz, abs=max(found.bandwidth_hz / 5, 300))


def test_the_spike_and_the_edges_are_no_signals(noise):
    assert survey(noise).signals == ()


def test_voice_tuned_to_the_centre_is_no_spike():
    wave = fm(voice(3e3), 3.5e3)
    samples = white(np.random.default_rng(8), len(T), 5) + np.outer(wave.astype("F"), steering(PLACE)) + 3
    (found,) = survey(samples).signals
    assert abs(found.offset_hz) < 500


def test_a_channel_named_within_the_spike_is_said_to_be(noise):
    heard = survey(noise, [(0, 1e3), (3e5, 1e4)])
    assert heard.in_spike
    assert [signal.offset_hz for signal in heard.signals] == [3e5]


@pytest.mark.parametrize("gain", [lambda f: 1 + 0.2 * np.cos(40 * f), lambda f: 1 / (1 + (f / 0.15) ** 10)])
def test_ripple_and_a_narrow_passband_are_the_floor(gain):
    samples = band([Emitter(1e5, 40, 12)], SECONDS, np.random.default_rng(9), receiver=False)
    shape = (gain(fft.fftfreq(len(T))) + 0.01).astype("f")[:, None]
    (found,) = survey(fft.ifft(fft.fft(samples, axis=0) * shape, axis=0)).signals
    assert found.bandwidth_hz == pytest.approx(12.5e3, rel=0.2)


@pytest.mark.parametrize(("name", "turns"), [("FM voice", 0), ("FM voice", 0.3), ("carrier", 0)])
def test_an_iq_image_is_no_signal(noise, name, turns):
    wave = np.outer(5 * WAVES[name]() * np.exp(2j * np.pi * PLACE.offset_hz * T), steering(PLACE))
    (found,) = survey(noise + wave + 0.03 * np.exp(2j * np.pi * turns * np.arange(5)) * wave.conj()).signals
    assert found.offset_hz > 0


@pytest.mark.parametrize("name", ["FM voice", "carrier"])
def test_a_weak_signal_opposite_a_strong_one_is_no_image(noise, name):
    carrier = np.exp(2j * np.pi * PLACE.offset_hz * T)
    strong = np.outer(5 * WAVES[name]() * carrier, steering(PLACE))
    weak = np.outer(0.2 * WAVES[name]()[::-1] / carrier, steering(Emitter(-3e5, 200, 0)))
    assert len(survey(noise + strong + weak).signals) == 2


def test_a_weak_neighbour_is_told_from_a_strong_one_s_skirt():
    emitters = [Emitter(-400e3, 10, 50), Emitter(-375e3, 200, 10), Emitter(1.1e6, 90, 15, 50e3)]
    found = survey(band(emitters, SECONDS, np.random.default_rng(4))).signals
    for emitter, signal in zip(emitters, sorted(found, key=lambda s: s.offset_hz), strict=True):
        assert signal.offset_hz == pytest.approx(emitter.offset_hz, abs=0.15 * emitter.width_hz)
        assert signal.bandwidth_hz == pytest.approx(emitter.width_hz, rel=0.2)


def test_how_the_stream_is_cut_changes_nothing():
    samples = band([Emitter(2e5, 40, 20)], SECONDS, np.random.default_rng(5))
    scanner = Scanner(RATE_HZ, RING.size)
    parts = np.split(samples, [1, 700, 50_000, 50_001, 333_333])
    cut = [each for part in parts for each in scanner.push(part)][-1]
    np.testing.assert_allclose(cut.signals[0].covariance, survey(samples).signals[0].covariance, rtol=1e-5)


@pytest.mark.parametrize(("channels", "rate_hz"), [(2, 48e3), (5, 48e3), (7, 150e3)])
def test_the_compiled_bank_agrees_with_its_twin(monkeypatch, channels, rate_hz):
    samples = white(np.random.default_rng(7), 20_000, channels)
    first = next(filter_bank.FilterBank(rate_hz, channels).push(samples))
    monkeypatch.setattr(filter_bank, "_CORE", None)
    second = next(filter_bank.FilterBank(rate_hz, channels).push(samples))
    for ours, twin in zip(first, second, strict=True):
        np.testing.assert_allclose(ours, twin, rtol=1e-4, atol=1e-5)


def test_nan_is_refused_and_leaves_no_trace():
    samples = band([Emitter(2e5, 40, 20)], SECONDS, np.random.default_rng(6))
    scanner, broken = Scanner(RATE_HZ, RING.size), samples.copy()
    broken[1000, 2] = np.nan
    with pytest.raises(InputError):
        scanner.push(broken)
    assert np.isfinite(scanner.push(samples)[-1].signals[0].covariance).all()


def taking_turns(first, second, *args):
    """The surveys at the end of each one's turn, at a rate that keeps it quick."""
    rng, rate_hz = np.random.default_rng(4), 48e3
    scanner, hz = Scanner(rate_hz, RING.size, *args), fft.fftfreq(48_000, 1 / rate_hz)
    for emitter in (first, second):
        spectrum = white(rng, len(hz), RING.size)
        at = np.flatnonzero(abs(hz - emitter.offset_hz) <= emitter.width_hz / 2)
        spectrum[at] += np.outer(white(rng, len(at)) * 10 ** (emitter.snr_db / 20), steering(emitter))
        yield scanner.push(fft.ifft(spectrum, axis=0, norm="ortho"))[-1].signals


def test_a_newcomer_in_a_silent_signals_band_is_another_signal():
    (old,), (new,) = taking_turns(Emitter(10e3, 40, 25, 10e3), Emitter(14e3, 205, 20, 100))
    assert new.offset_hz == pytest.approx(14e3, abs=200)
    assert new.id != old.id


def test_a_named_channel_hears_a_faint_signal_once_a_strong_one_has_left_its_window():
    faint = Emitter(10e3, 205, -7, 5e3)
    _, (heard,) = taking_turns(Emitter(10e3, 40, 20, 5e3), faint, [(10e3, 5e3)])
    assert abs(np.linalg.eigh(heard.covariance)[1][:, -1].conj() @ steering(faint)) ** 2 > 0.9 * RING.size
