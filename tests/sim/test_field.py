"""Backgrounds, spread, and what a receiver does to its samples."""

from itertools import islice

import numpy as np
import pytest

from doastream import SetupError
from doastream_sim import load_scenario

QUIET = "[noise]\npower_db = -150\n"
SOURCE = "[[source]]\nangle_deg = 70\n"
FLAWED = {
    "backgrounds": "[[background]]\nkind = 'plane'\n[[background]]\nkind = 'interferer'\nangle_deg = 20",
    "spread": SOURCE + "spread_deg = 20",
    "impulses": "[impulses]\nshare = 0.2\npower_db = 10",
    "dc": "[receiver]\ndc_db = 6",
    "out of step": SOURCE + "[receiver]\ndelay_snapshots = [0, 3, 0, 0]",
    "filtered and out of step": SOURCE + "[receiver]\npassband = 0.4\ndelay_snapshots = [0, 1, 0, 0]",
}


@pytest.fixture
def scene(tmp_path):
    def load(text):
        path = tmp_path / "scene.toml"
        path.write_text(f"version = 1\narray = 'ula:4:0.3'\nwavelength_m = 1\n{text}")
        return load_scenario(path)

    return load


def from_waves(cosines, shares):
    a = np.exp(2j * np.pi * 0.3 * np.outer(np.arange(4), cosines))
    return (a * shares) @ a.conj().T / np.sum(shares)


@pytest.mark.parametrize("text", FLAWED.values(), ids=FLAWED)
def test_samples_have_the_stated_covariance_however_they_are_cut(scene, text):
    scenario = scene(text)
    x, exact = next(scenario.frames(40_000, seed=3)), scenario.covariance()
    assert x.dtype == np.complex64
    np.testing.assert_allclose(x.T @ x.conj() / len(x), exact, atol=0.04 * exact[0, 0].real)
    np.testing.assert_allclose(np.concatenate(list(islice(scenario.frames(7, 3), 9))), x[:63], atol=1e-4)


def test_diffuse_fields_are_waves_from_everywhere(scene):
    steps, even = (np.arange(2000) + 0.5) / 2000, np.ones(2000)
    for kind, cosines in (("plane", np.cos(np.pi * steps)), ("space", 2 * steps - 1)):
        scenario = scene(f"{QUIET}[[background]]\nkind = '{kind}'")
        np.testing.assert_allclose(scenario.noise_covariance, from_waves(cosines, even), atol=1e-5)
        assert scenario.settings()["noise"] == "auto"


def test_a_background_falls_by_its_factor(scene):
    text = "[[background]]\nkind = 'falling'\nfactor = { magnitude = 0.7, phase_deg = 90 }"
    assert scene(QUIET + text).noise_covariance[0] == pytest.approx(0.7j ** np.arange(4))


def test_a_spread_source_is_a_gaussian_of_angles(scene):
    angles = np.linspace(40, 100, 601)
    expected = from_waves(np.cos(np.radians(angles)), np.exp(-(((angles - 70) / 6) ** 2) / 2))
    np.testing.assert_allclose(scene(QUIET + SOURCE + "spread_deg = 6").covariance(), expected, atol=1e-4)


def test_an_interferer_is_background_and_no_source():
    scenario = load_scenario("interferer")
    assert scenario.angles_deg(20).tolist() == [65]
    np.testing.assert_allclose(scenario.without_sources().covariance(20), scenario.covariance(0))


def test_impulses_strike_their_share_of_snapshots(scene):
    x = next(scene(QUIET + "[impulses]\nshare = 0.05\npower_db = 32").frames(20_000, seed=0))
    assert np.mean(abs(x).max(axis=1) > 1) == pytest.approx(0.05, rel=0.1)


def test_a_late_channel_is_a_delayed_copy(scene):
    text = "[[source]]\nangle_deg = 90\n[receiver]\ndelay_snapshots = [0, 10, 0, 0]"
    x = next(scene(QUIET + text).frames(50, seed=0))
    np.testing.assert_allclose(x[10:, 1], x[:-10, 0], atol=1e-5)


def test_the_passband_holds_the_power(scene):
    x = next(scene("[receiver]\npassband = 0.1").frames(8192, seed=0))
    power = abs(np.fft.fft(x[:, 0])) ** 2
    assert power[abs(np.fft.fftfreq(8192)) < 0.06].sum() > 0.99 * power.sum()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[[background]]\nkind = 'falling'", "give factor"),
        ("[[background]]\nkind = 'interferer'", "give angle_deg"),
        ("[[background]]\nkind = 'plane'\nangle_deg = 3", "with no other"),
        ("[receiver]\ndelay_snapshots = [1, 2]", "give one, or 4"),
        (SOURCE + "spread_deg = 2\n[[echo]]\nsource = 1\nangle_deg = 9\ngain_db = -3", "source 1 is spread"),
    ],
)
def test_what_cannot_be_simulated_is_refused(scene, text, words):
    with pytest.raises(SetupError, match=words):
        scene(text)
