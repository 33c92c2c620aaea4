import numpy as np
import pytest
from scipy import signal

from doastream import InputError, SetupError
from doastream.model.array import unit_vectors
from doastream.model.sphere import Sphere, SphereBand
from doastream.separation.base import TrackedSource
from doastream.separation.choice import separator_for
from doastream.settings.processing import Settings
from tests.support.talkers import CIRCLE, RATE_HZ, fidelity_db, mixed, talker

ONE, OTHER = talker(40, 2, 1), talker(130, 2, 2)
BOTH = mixed(ONE, OTHER)
SOURCES = [TrackedSource(1, 40.0), TrackedSource(2, 130.0)]


def made(live=True, rate_hz=RATE_HZ, **changes):
    settings = Settings(**{"array": "uca:6:0.05", "wave_speed": 343, "band": (1000, 2500)} | changes)
    return separator_for(settings, rate_hz, live=live)


def heard(separator, samples, sources=SOURCES, size=10**6, track=1):
    separator.steer(sources)
    parts = [separator.push(samples[at : at + size], [track]) for at in range(0, len(samples), size)]
    return np.concatenate([part[track] for part in (*parts, separator.flush([track]))])


@pytest.mark.parametrize("live", [True, False])
def test_each_talker_comes_out_aligned_at_its_own_level(live):
    assert fidelity_db(BOTH[:, 0], ONE) < 1
    assert fidelity_db(heard(made(live), BOTH), ONE) > 10
    assert fidelity_db(heard(made(live), BOTH, track=2), OTHER) > 10


@pytest.mark.parametrize("band_hz", [(300, 900), (2700, 3900)])
def test_sound_outside_the_locating_band_is_separated_too(band_hz):
    sos = signal.butter(6, band_hz, "band", fs=RATE_HZ, output="sos")
    output, wanted = (signal.sosfilt(sos, x, axis=0) for x in (heard(made(), BOTH), ONE))
    assert fidelity_db(output, wanted) > 7


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize("count", [1, 1024, 5000])
def test_the_output_is_as_long_as_the_input_however_that_is_cut(live, count):
    whole = heard(made(live), BOTH[:count])
    assert len(whole) == count
    assert np.array_equal(whole, heard(made(live), BOTH[:count], size=97))


def test_live_it_lags_by_no_more_than_it_states():
    separator = made()
    separator.steer(SOURCES)
    out = np.cumsum([len(separator.push(block, [1])[1]) for block in np.split(BOTH[:4000], 500)])
    assert 0.1 < max(8 * np.arange(1, 501) - out) / RATE_HZ <= separator.latency_s < 0.2


def test_a_talker_without_a_track_is_turned_down_too():
    assert fidelity_db(heard(made(), BOTH, SOURCES[:1]), ONE) > 6


def test_a_silent_talker_does_not_become_the_other():
    output = heard(made(), mixed(OTHER))
    assert output.std() < 0.03 * OTHER.std()


def test_an_unknown_or_forgotten_track_is_silent():
    separator = made(track_hold=0.5)
    separator.steer(SOURCES)
    first = separator.push(BOTH[:8000], [1, 9])
    separator.steer(SOURCES[1:])
    assert first[1].any() and not first[9].any() and not separator.push(BOTH[8000:], [1])[1].any()


def test_a_later_track_in_the_same_place_does_not_cancel_the_talker():
    separator = made()
    separator.steer(SOURCES)
    start = separator.push(BOTH[:100], [1])[1]
    rest = heard(separator, BOTH[100:], [TrackedSource(3, 40.0), SOURCES[1]])
    assert fidelity_db(np.concatenate([start, rest]), ONE) > 10


def test_a_noise_reference_keeps_out_a_fan_beside_the_talker():
    fan, told = mixed(talker(65, 4, 3, steady=True)), made()
    told.learn_noise(fan[16000:])
    without, with_it = (
        fidelity_db(heard(each, ONE + fan[:16000], SOURCES[:1]), ONE) for each in (made(), told)
    )
    assert with_it > max(without + 4, 7)


def test_a_sphere_steers_by_its_own_response():
    frequencies_hz = np.maximum(np.fft.rfftfreq(16000, 1 / RATE_HZ), 10)[::20]
    model = SphereBand(CIRCLE, 343 / frequencies_hz, Sphere.through(CIRCLE))
    responses = np.fft.irfft(model.at(unit_vectors(np.radians([40.0, 130.0]), 0.0).T), axis=0)
    one, other = (
        signal.fftconvolve(x[:, :1], np.roll(responses[:, k], 40, axis=0), axes=0)[:16000]
        for k, x in enumerate((ONE, OTHER))
    )
    open_db, sphere_db = (fidelity_db(heard(made(body=b), mixed(one, other)), one) for b in (None, "sphere"))
    assert sphere_db > max(open_db + 0.5, 12)


def test_a_sphere_is_heard_beyond_the_frequencies_that_are_modelled():
    assert np.isfinite(heard(made(rate_hz=16_000, array="uca:6:0.25", body="sphere"), BOTH[:100])).all()


@pytest.mark.parametrize("scale", [0.0, 1e-30, 1e30])
def test_the_level_does_not_matter(scale):
    usual = heard(made(), BOTH[:3000]).astype(float)
    assert heard(made(), scale * BOTH[:3000]) == pytest.approx(scale * usual, abs=scale * 1e-6)


@pytest.mark.parametrize(("dead", "reference"), [(3, 0), (0, 1)])
def test_a_dead_microphone_is_survived(dead, reference):
    assert fidelity_db(heard(made(), BOTH * (np.arange(6) != dead)), ONE[:, reference:]) > 3


def test_refusals():
    with pytest.raises(InputError, match="these are I/Q"):
        made().push(BOTH.astype(complex), [1])
    with pytest.raises(SetupError, match="needs the sample rate"):
        made(rate_hz=None)
