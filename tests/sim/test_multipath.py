"""Random echoes, and an array that moves through them."""

from itertools import islice

import numpy as np
import pytest

from doastream import SetupError
from doastream_sim import load_scenario
from doastream_sim.multipath import Multipath

POSITIONS = np.array([[0, 0], [0.3, 0.1], [-0.1, 0.4], [0.2, -0.3]])
HEAD = f"version = 1\narray = {POSITIONS.tolist()}\nwavelength_m = 1\nrate_hz = 1000\nwindow = 100\n"
SCENE = "[noise]\npower_db = -150\n[[source]]\nangle_deg = 70\n"


@pytest.fixture
def scene(tmp_path):
    def load(keys, text=SCENE):
        path = tmp_path / "scene.toml"
        path.write_text(f"{HEAD}{text}[multipath]\ngain_db = -5\n{keys}")
        return load_scenario(path)

    return load


def test_echoes_come_from_all_round_with_the_given_power():
    multipath = Multipath(8, -5, 1.0)
    angles_deg, gains = map(np.array, zip(*(multipath.rays(0, n) for n in range(200)), strict=True))
    assert 10 * np.log10((abs(gains) ** 2).sum(axis=1)) == pytest.approx(-5)
    assert np.histogram(angles_deg, 4, (0, 360))[0] == pytest.approx(400, abs=70)
    assert abs(gains.mean()) < 0.02
    assert not np.isin(multipath.rays(1, 0)[0], angles_deg).any()


@pytest.mark.parametrize("travel", [0, 1.5])
def test_the_samples_are_those_of_an_array_carried_through_the_rays(scene, tmp_path, travel):
    scenario = scene(f"echoes = 3\ntravel_wavelengths = {travel}")
    (tmp_path / "plain.toml").write_text(HEAD + SCENE)
    signal = next(load_scenario(tmp_path / "plain.toml").frames(300, seed=1))[:, 0]
    x = np.concatenate(list(islice(scenario.frames(75, seed=1), 4)))
    for n in (0, 37, 99, 100, 250):
        angles_deg, gains = scenario.multipath.rays(0, n // 100)
        towards = np.radians([70, *angles_deg])
        carried = POSITIONS + np.array([travel * (n % 100) / 100, 0])
        a = np.exp(2j * np.pi * carried @ [np.cos(towards), np.sin(towards)]) @ [1, *gains]
        np.testing.assert_allclose(x[n], signal[n] * a, atol=1e-4)
        np.testing.assert_allclose(scenario.covariance(n / 1000), np.outer(a, a.conj()), atol=1e-9)


def test_echoes_last_for_the_given_time_and_follow_their_seed(scene):
    first, same, renewed = map(scene("renew_s = 2").covariance, (0, 1.9, 2))
    np.testing.assert_allclose(first, same)
    assert not np.allclose(first, renewed)
    assert not np.allclose(first, scene("renew_s = 2\nseed = 1").covariance())


def test_a_source_keeps_its_echoes_while_another_is_off(scene):
    silent, faint = (f"[[source]]\nangle_deg = 9\n{key}\n{SCENE}" for key in ("on_s = 5", "power_db = -150"))
    np.testing.assert_allclose(scene("", silent).covariance(), scene("", faint).covariance(), atol=1e-9)


def test_the_street_fades_within_a_window():
    street = load_scenario("street")
    x = next(street.frames(street.window, seed=0))
    values = np.linalg.eigvalsh(x.T @ x.conj() / len(x))
    assert values[-1] > 4 * values[-2] > 100


def test_what_cannot_have_echoes_is_refused(scene, tmp_path):
    with pytest.raises(SetupError, match="source 1 is spread"):
        scene("", SCENE + "spread_deg = 2\n")
    azimuth_deg = np.arange(0, 181, 5)
    towards = np.radians(azimuth_deg)
    values = np.exp(2j * np.pi * POSITIONS @ [np.cos(towards), np.sin(towards)]).T
    np.savez(tmp_path / "half.npz", azimuth_deg=azimuth_deg, response=values)
    with pytest.raises(SetupError, match="whole horizon"):
        scene("", SCENE + "[antennas]\nresponse = 'half.npz'\n")
