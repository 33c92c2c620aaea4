import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.signal import welch

from doastream.errors import SetupError
from doastream_sim import Source, Waveform, load_scenario

HEAD = 'version = 1\narray = "uca:4:20"\nfrequency_hz = "3 MHz"\nrate_hz = 1e6\n'
SOURCE = "[[source]]\nangle_deg = 60\n"
CARRIER = SOURCE + "modulation = 'carrier'\n"
NARROW = SOURCE + "bandwidth_hz = 1e4\n"


@pytest.fixture
def scene(tmp_path):
    def load(text):
        (path := tmp_path / "scene.toml").write_text(text)
        return load_scenario(path)

    return load


def sent(waveform, snapshots):
    return waveform.stream(1e6, np.random.default_rng(0)).take(snapshots)


@pytest.mark.parametrize("bandwidth_hz", [12.5e3, 126e3, 400e3])
@pytest.mark.parametrize("modulation", ["noise", "fm", "fsk"])
def test_a_signal_has_unit_power_and_fills_its_own_channel_alone(modulation, bandwidth_hz):
    x = sent(Waveform(modulation, -110e3, bandwidth_hz), 300_000)
    hz, power = welch(x, 1e6, nperseg=4096, return_onesided=False, detrend=False)
    away = abs(hz + 110e3) / bandwidth_hz
    assert np.mean(abs(x) ** 2) == pytest.approx(1, abs=0.05)
    assert power[away < 0.5].sum() > 0.985 * power.sum()
    assert power[away > 0.1].sum() > 0.15 * power.sum()
    assert power[away > 1.5].sum() < 1e-4 * power.sum()
    if modulation != "noise":
        np.testing.assert_allclose(abs(x), 1, atol=0.01)


def test_speech_swings_the_carrier_by_a_fifth_of_the_channel_and_pauses():
    x = Waveform("speech", 0, 25e3).stream(1e5, np.random.default_rng(0)).take(300_000)
    swing_hz = np.angle(x[1:] * x[:-1].conj()) * 1e5 / (2 * np.pi)
    hz, power = welch(swing_hz, 1e5, nperseg=4096)
    assert 4000 < abs(swing_hz).max() < 5050
    assert power[(hz > 200) & (hz < 3100)].sum() > 0.95 * power.sum()
    assert 0.03 < np.mean(abs(swing_hz) < 1) < 0.4


def test_a_carrier_turns_steadily():
    x = sent(Waveform("carrier", 123_456.7, 0), 200_000)
    np.testing.assert_allclose(x, x[0] * np.exp(2j * np.pi * 0.1234567 * np.arange(len(x))), atol=1e-5)


def test_a_source_is_steered_at_its_own_wavelength(scene):
    scenario = scene(f"{HEAD}[noise]\npower_db = -150\n{CARRIER}offset_hz = '-400 kHz'")
    x = next(scenario.frames(10, 0))
    lead_s = scenario.array.positions_m @ [0.5, np.sqrt(0.75)] / 299_792_458
    np.testing.assert_allclose(x, x[:, :1] * np.exp(2j * np.pi * 2.6e6 * (lead_s - lead_s[0])), atol=1e-4)


@pytest.mark.parametrize("receiver", ["", "dc_db = 0\npassband = 0.7\ndelay_snapshots = [0, 1, 3, 9]"])
def test_signals_and_their_echoes_have_the_stated_covariance(scene, receiver):
    scenario = scene(
        f"{HEAD}[receiver]\n{receiver}\n{SOURCE}{CARRIER}offset_hz = 330e3\n"
        "[[source]]\nangle_deg = 200\nmodulation = 'fm'\noffset_hz = -3e5\nbandwidth_hz = 2e5\n"
        "[[source]]\nangle_deg = 290\nmodulation = 'fsk'\noffset_hz = -3e5\nbandwidth_hz = 2e5\n"
        "[[source]]\nangle_deg = 10\noffset_hz = 1e5\nbandwidth_hz = 1e5\n"
        "[[echo]]\nsource = 3\nangle_deg = 120\ngain_db = -2\nphase_deg = 70"
    )
    x = next(scenario.frames(200_000, 0)).astype(complex)
    np.testing.assert_allclose(x.T @ x.conj() / len(x), scenario.covariance(), atol=0.08)


def test_the_band_is_one_stream_however_it_is_framed():
    scenario = load_scenario("band")
    whole = np.vstack(list(islice(scenario.frames(270_000, 1), 2)))  # past the first burst
    np.testing.assert_allclose(np.vstack(list(islice(scenario.frames(2700, 1), 200))), whole, atol=1e-5)


def test_the_band_leaves_wavelengths_and_windows_to_the_service():
    scenario = load_scenario("band")
    described = {"array": "uca:5:0.21", "frequency": 433.92e6, "noise": "diagonal", "signals": "auto"}
    assert scenario.settings() == described
    assert scenario.angles_deg(0.51).tolist() == [40, 300, 160, 100, 250]
    assert scenario.angles_deg(5).tolist() == [205, 160, 100, 250]
    with pytest.raises(SetupError, match="leaves the sampled band"):
        replace(scenario, rate_hz=1e5)


def test_no_switch_is_overlooked():
    source, t_s = Source(0, on_s=2, off_s=0.5, repeat_s=3), np.arange(0, 7, 0.25)
    for first, last in zip(*np.triu_indices(len(t_s)), strict=True):
        span = t_s[first : last + 1]
        np.testing.assert_array_equal(source.is_on_through(span), source.is_on(span))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "wavelength_m = 1", "not both"),
        ('version = 1\narray = "ula:4:1"', "wavelength_m is missing; add it, or frequency_hz"),
        (HEAD.replace('frequency_hz = "3 MHz"', "wavelength_m = 1") + NARROW, "give frequency_hz"),
        (HEAD.replace("3 MHz", "1 kHz") + NARROW + "offset_hz = -1000", "below 0 Hz"),
        (HEAD + SOURCE + "offset_hz = 1000", "add bandwidth_hz"),
        (HEAD + SOURCE + "modulation = 'fm'", "add bandwidth_hz"),
        (HEAD + NARROW + "modulation = 'am'", "'noise', 'fm', 'speech', 'fsk' or 'carrier'"),
        (HEAD + SOURCE + "modulation = 'speech'\nbandwidth_hz = 5e3", "too narrow for speech"),
        (HEAD + CARRIER + "bandwidth_hz = 10", "leave out bandwidth_hz"),
        (HEAD + NARROW + "offset_hz = 5e5", "raise the rate to 1.01e+06"),
        (HEAD + SOURCE + "bandwidth_hz = 1", "widen it to 10 Hz"),
        (HEAD + NARROW + "spread_deg = 3", "cannot be spread"),
        (HEAD + NARROW * 2 + "[[correlation]]\nsources = [1, 2]\nmagnitude = 1", "or correlated"),
        (HEAD + CARRIER * 2, "source 2 would be coherent with source 1"),
        (HEAD + CARRIER + "[receiver]\ndc_db = 0", "coherent with the receiver's DC spike"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_signal_that_cannot_be_is_refused(scene, text, message):
    with pytest.raises(SetupError, match=re.escape(message)):
        scene(text)
