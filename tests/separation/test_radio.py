import json
from functools import cache

import numpy as np
import pytest
from scipy.signal import hilbert

import doastream
from doastream.cli.main import main
from doastream.errors import InputError
from doastream.separation.base import TrackedSource
from doastream.separation.choice import separator_for
from doastream.settings.processing import Settings
from doastream_sim.voice import speech
from doastream_sim.waveforms import SampleStream
from tests.support.listening import RING, on_ring

RATE, CENTRE, OFFSET = 96_000, RING[-1], 21e3
T = np.arange(round(0.8 * RATE)) / RATE
# No estimator is told of these.
ERRORS = np.exp([0.1 + 0.2j, -0.1j, -0.1 + 0.15j, 0.05 - 0.25j, 0]).astype(np.complex64)
BOTH = [TrackedSource(1, 62), TrackedSource(2, 127)]


@cache
def voice(seed):
    """Without the notes under 350 Hz, which a two-way radio does not pass."""
    sound = SampleStream(speech(RATE, np.random.default_rng(seed))).take(len(T)).real.astype(float)
    return np.fft.irfft(np.fft.rfft(sound) * (np.fft.rfftfreq(len(T), 1 / RATE) > 350))


def turned(hz):
    return np.exp(2j * np.pi * hz * T)


def fm(sound, deviation_hz=2500, rate=RATE):
    return np.exp(2j * np.pi * deviation_hz * np.cumsum(sound) / rate)


def received(first, second=None, mistuning_hz=350):
    signals = {60: first} if second is None else {60: first, 130: second * turned(mistuning_hz)}
    return on_ring({at: s * turned(OFFSET) for at, s in signals.items()}, RATE, 5, 0.21, CENTRE) * ERRORS


def heard(x, mode="fm", sources=BOTH, block=5000, rate=RATE, **selection):
    settings = Settings(array=RING[1], **(selection or {"offset": OFFSET, "bandwidth": 16e3}))
    separator = separator_for(settings, rate, CENTRE, mode)
    separator.steer(sources)
    parts, given = [], 0
    for start in range(0, len(x), block):
        parts.append(separator.push(x[start : start + block], [1, 2]))
        given += len(parts[-1][1])
        assert (
            min(start + block, len(x)) / rate - (given + 1) / separator.rate_hz <= separator.latency_s < 0.15
        )
    parts.append(separator.flush([1, 2]))
    return [np.concatenate([part[track] for part in parts]) for track in (1, 2)]


def likeness(audio, sent):
    """With no shift allowed, so it also checks that the output keeps the input's time."""
    sent = sent[:: len(sent) // len(audio)]
    return abs(np.vdot(audio, sent)) / np.linalg.norm(audio) / np.linalg.norm(sent)


@pytest.mark.parametrize("mistuning_hz", [350, 0])
def test_two_fm_transmitters_on_one_channel_are_heard_one_at_a_time(mistuning_hz):
    one, two = heard(received(fm(voice(1)), fm(voice(2)), mistuning_hz))
    assert len(one) == len(T) // 2
    for audio, sent in ((one, voice(1)), (two, voice(2))):  # piece by piece, as the level settles
        assert min(map(likeness, np.split(audio, 8), np.split(sent, 8))) > 0.97
    assert 0.45 < abs(one).max() < 0.6


def test_am_is_heard_beside_a_stronger_signal_whose_modulus_is_constant():
    one, _ = heard(received(1 + 0.8 * voice(1), 3 * fm(voice(2))), "am")
    assert likeness(one, voice(1)) > 0.97


@pytest.mark.parametrize(("mode", "sign"), [("usb", 1), ("lsb", -1)])
def test_a_sideband_has_its_carrier_at_the_edge_of_the_channel(mode, sign):
    sound = np.sin(2 * np.pi * 700 * T) + np.sin(2 * np.pi * 1900 * T)
    x = received(sound + sign * 1j * hilbert(sound).imag)
    one, _ = heard(x, mode, BOTH[:1], offset=OFFSET + sign * 1500, bandwidth=3000)
    assert np.hypot(likeness(one, sound), likeness(one, hilbert(sound).imag)) > 0.98


def test_broadcast_fm_is_told_by_its_width_and_loses_its_preemphasis_and_pilot():
    t = np.arange(100_000) / (rate := 400_000)
    sound = sum(np.sin(2 * np.pi * hz * t) for hz in (400, 10_000, 19_000)) / 3
    x = on_ring({60: fm(sound, 60e3, rate)}, rate, 5, 0.21, CENTRE)
    one, _ = heard(x, sources=[TrackedSource(1, 60, 0, CENTRE, 90e3)], rate=rate, signals="auto")
    low, high, pilot = abs(np.fft.rfft(one[-4800 - 1200 : -1200] * np.hanning(4800)))[[40, 1000, 1900]]
    assert high / low == pytest.approx(1 / np.hypot(1, 2 * np.pi * 10e3 * 50e-6), rel=0.1)
    assert pilot < low / 300


def test_a_track_is_muted_between_its_transmissions_and_the_other_hears_no_click():
    tone = np.sin(2 * np.pi * 1000 * T)
    one, two = heard(received(fm(voice(1)) * ((T < 0.23) | (T > 0.67)), fm(tone)))
    assert abs(one[round(0.27 * 48e3) : round(0.64 * 48e3)]).max() < 1e-4
    assert likeness(one[-4800:], voice(1)[-9600:]) > 0.9
    assert abs(two - 0.5 * tone[::2])[4800:-2400].max() < 0.04


def test_a_transmitter_that_is_back_is_heard_before_it_is_listed_again():
    x = received(fm(voice(1)) * (T > 0.3), fm(voice(2)) * (T < 0.3))
    separator = separator_for(Settings(array=RING[1], offset=OFFSET, bandwidth=16e3), RATE, CENTRE)
    separator.steer(BOTH)
    separator.push(x[:0], [1])
    separator.steer(BOTH[1:])
    one = np.concatenate([separator.push(x, [1])[1], separator.flush([1])[1]])
    assert likeness(one, voice(1) * (T > 0.3)) > 0.95


def test_how_the_input_is_cut_changes_nothing_and_a_bad_sample_does_not_last():
    x = received(fm(voice(1)), fm(voice(2)))
    x[20_000, 2] = np.nan
    whole, cut = (heard(x, block=block, offset=OFFSET, bandwidth=2500)[0] for block in (len(x), 777))
    np.testing.assert_allclose(cut, whole, atol=2e-3)
    assert likeness(heard(x)[0], voice(1)) > 0.95


@pytest.mark.parametrize("told", ["right", "singular"])
def test_a_weak_transmitter_gets_the_arrays_gain_whatever_noise_the_estimate_gives(told):
    levels = np.array([1, 1, 6, 1, 3] if told == "right" else [1] * 5)
    s, b = fm(voice(1)), doastream.Array.uca(5, 0.21).steering([60], 299_792_458 / CENTRE)[:, 0] * ERRORS
    x = np.outer(s, b) + np.random.default_rng(0).standard_normal((len(T), 10)).view(complex) * levels
    noise = np.diag(levels**2 if told == "right" else [0, 0, 1, 1, 1]).astype(complex).tobytes()
    one, _ = heard(x, "iq", [TrackedSource(1, 62, noise=noise)], frequency=CENTRE)
    share = likeness(one, s) ** 2
    assert share / (1 - share) > 0.9 * np.sum(abs(b / levels) ** 2) / 2


def test_a_carrier_near_the_edge_of_an_unfiltered_band_does_not_click():
    one, _ = heard(received(fm(voice(1)) * turned(24e3)), sources=BOTH[:1], frequency=CENTRE)
    assert likeness(one, voice(1)) > 0.95


def test_dead_receivers_give_silence():
    assert not np.any(heard(np.zeros((30_000, 5), np.complex64)))


def test_real_samples_need_a_selection():
    with pytest.raises(InputError, match="give --band for sound, or --offset and --bandwidth"):
        heard(np.ones((100, 5)), frequency=CENTRE)


def test_a_signal_is_chosen_by_its_frequency():
    x = on_ring({60: fm(voice(1)) * turned(OFFSET), 200: fm(voice(2)) * turned(-30e3)}, RATE, 5, 0.21, CENTRE)
    keywords = {"frequency_hz": CENTRE, "rate_hz": RATE, "signals": "auto"}
    result = doastream.listen(x, RING[1], at_hz=CENTRE - 30e3, **keywords)
    assert result.rate_hz == 48_000
    assert likeness(result.samples, voice(2)) > 0.95


def test_iq_is_written_as_sigmf_with_its_own_rate_and_frequency(tmp_path, capsys):
    sent = fm(voice(2))
    np.save(tmp_path / "in.npy", received(fm(voice(1)), sent))
    flags = *RING, "--offset", OFFSET, "--bandwidth", 16e3, "--angle", 130, "--mode", "iq", "--output"
    command = ["listen", f"{tmp_path}/in.npy?rate={RATE}", *map(str, flags)]
    assert not main([*command, str(tmp_path / "out")])
    meta = json.loads((tmp_path / "out.sigmf-meta").read_text())
    assert meta["global"]["core:sample_rate"] == 16e3
    assert [each["core:frequency"] for each in meta["captures"]] == [CENTRE + OFFSET]
    assert likeness(np.fromfile(tmp_path / "out.sigmf-data", "<c8"), sent * turned(350)) > 0.99
    for name, cause in (("out", "--force to replace"), ("out.wav", "writes complex samples")):
        assert main([*command, str(tmp_path / name)])
        assert cause in capsys.readouterr().err
    (data := tmp_path / "out.sigmf-data").write_bytes(b"old")
    assert not main([*command, str(tmp_path / "out"), "--force"])
    assert likeness(np.fromfile(data, "<c8"), sent * turned(350)) > 0.99
    assert main(["listen", str(tmp_path / "out"), *map(str, flags), str(data), "--force"])
    assert "part of the input" in capsys.readouterr().err
