"""Gains, coupling, elevation, echoes and response files."""

from dataclasses import replace

import numpy as np
import pytest

from doastream import Array, SetupError
from doastream_sim import load_scenario
from doastream_sim.dipoles import coupling_matrix, mutual_impedance_ohm

QUIET = "[noise]\npower_db = -150\n"
SOURCE = "[[source]]\nangle_deg = 90\n"


@pytest.fixture
def scene(tmp_path):
    def load(text, array='"ula:3:0.5"'):
        path = tmp_path / "scene.toml"
        path.write_text(f"version = 1\narray = {array}\nwavelength_m = 1\n{text}")
        return load_scenario(path)

    return load


def draw(scenario, snapshots=20):
    return next(scenario.frames(snapshots, seed=0))


def write_table(path, azimuth_deg):
    """A ring whose elements each face outwards. Returns its response at any azimuth."""
    ring = Array.uca(5, 0.3)

    def response(angles_deg):
        off = np.radians(angles_deg) - 2 * np.pi * np.arange(5)[:, None] / 5
        return ring.steering(angles_deg, 1.0) * (1 + 0.5 * np.cos(off))

    table = response(azimuth_deg).T[:, None]
    layout = {"positions_m": ring.positions_m, "wavelength_m": 1.0, "elevation_deg": [0.0]}
    np.savez(path, azimuth_deg=azimuth_deg, response=table, **layout)
    return response


def test_antenna_gains_spare_the_noise_and_receiver_gains_do_not(scene):
    gains = "gain_db = [0, 20, 0]\nphase_deg = [0, 0, 90]\n"
    a = np.array([1, 10, 1j])
    signal = np.outer(a, a.conj())
    np.testing.assert_allclose(
        scene(f"[antennas]\n{gains}{SOURCE}").covariance(), signal + np.eye(3), atol=1e-9
    )
    np.testing.assert_allclose(
        scene(f"[receiver]\n{gains}{SOURCE}").covariance(), signal + np.diag([1, 100, 1]), atol=1e-9
    )


def test_random_errors_have_the_stated_size_and_follow_their_own_seed(scene):
    def gains(seed):
        table = f"[antennas]\ngain_error_db = 2\nphase_error_deg = 10\nseed = {seed}"
        return scene(table, '"ula:128:0.5"').mixing.diagonal()

    assert np.std(20 * np.log10(np.abs(gains(1)))) == pytest.approx(2, rel=0.2)
    assert np.std(np.angle(gains(1), deg=True)) == pytest.approx(10, rel=0.2)
    assert (gains(1) == gains(1)).all()
    assert (gains(1) != gains(2)).all()


def test_a_raised_source_reaches_the_upper_element_first(scene):
    # From 30 degrees up, half a wavelength of height is a quarter of a period.
    scenario = scene(f"{QUIET}{SOURCE}elevation_deg = 30", "[[0, 0, 0], [0, 0, 0.5], [0.3, 0, 0]]")
    x = draw(scenario)
    np.testing.assert_allclose(x, x[:, :1] * [1, 1j, 1], atol=1e-5)
    assert scenario.elevations_deg().tolist() == [30]


def test_an_echo_copies_its_source_and_stops_with_it(scene):
    echo = "[[echo]]\nsource = 2\nangle_deg = 130\ngain_db = -20\nphase_deg = 90"
    scenario = scene(
        f"rate_hz = 10\n{QUIET}{SOURCE}[[source]]\nangle_deg = 50\npower_db = 6\noff_s = 1\n{echo}"
    )
    _, second, copy = np.linalg.solve(scenario.array.steering([90, 50, 130], 1.0), draw(scenario).T)
    np.testing.assert_allclose(copy, 0.1j * second, atol=1e-4)
    assert np.abs(second[:10]).min() > 0.1 > np.abs(second[10:]).max()
    assert [source.echo_of for source in scenario.sources] == [None, None, 1]


def test_mutual_impedances_are_the_classical_ones():
    # Side by side at a half and a whole wavelength, then end to end.
    found = mutual_impedance_ohm(np.array([0.5, 1, 0]), np.array([0, 0, 0.5]))
    np.testing.assert_allclose(found, [-12.5 - 29.9j, 4.0 + 17.7j, 26.4 + 20.2j], atol=0.1)


def test_modelled_dipoles_are_nearer_a_full_wave_solvers_than_ideal_elements_are(recordings):
    with np.load(recordings.parent / "antennas/dipole_ring5.npz") as file:
        array, truth = Array(file["positions_m"]), file["response"][:, 0].T
        ideal = array.steering(file["azimuth_deg"], 1.0)

    def unexplained(A):
        overlap = np.abs((A.conj() * truth).sum(axis=0))
        return np.mean(1 - (overlap / np.linalg.norm(A, axis=0) / np.linalg.norm(truth, axis=0)) ** 2)

    assert unexplained(coupling_matrix(array, 1.0, 50) @ ideal) < 0.1 * unexplained(ideal)


def test_a_response_file_beside_the_scenario_is_played_between_its_rows(scene, tmp_path):
    response = write_table(tmp_path / "ring.npz", np.arange(0, 360, 10.0))
    text = f"rate_hz = 1\n{QUIET}[antennas]\nresponse = 'ring.npz'\n{SOURCE}rate_deg_s = 17"
    x, expected = draw(scene(text, '"uca:5:0.3"')), response(90 + 17 * np.arange(20)).T
    np.testing.assert_allclose(x / x[:, :1], expected / expected[:, :1], atol=5e-3)


@pytest.mark.parametrize(
    ("array", "more", "cause"),
    [
        ('"uca:4:0.3"', "", "5 elements and the array has 4"),
        ('"uca:5:0.3"', "swing_deg = 40", "sector, 0 to 120"),
        ('"uca:5:0.3"', "rate_deg_s = 1", "sector, 0 to 120"),
        ('"uca:5:0.3"', "elevation_deg = 10", "elevations, 0 to 0"),
    ],
)
def test_a_response_that_cannot_play_the_scene_is_refused(scene, tmp_path, array, more, cause):
    write_table(tmp_path / "ring.npz", np.arange(0, 121, 5.0))
    with pytest.raises(SetupError, match=cause):
        scene(f"[antennas]\nresponse = 'ring.npz'\n{SOURCE}{more}", array)


def test_the_kraken_scenes_snapshots_have_its_covariance():
    scenario = replace(load_scenario("kraken"), rate_hz=1e9)  # so fast that the source stands still
    x, exact = draw(scenario, 40_000), scenario.covariance()
    np.testing.assert_allclose(x.T @ x.conj() / len(x), exact, atol=0.025 * exact.diagonal().real.max())
    assert scenario.settings()["array"] == "kraken:0.21"
