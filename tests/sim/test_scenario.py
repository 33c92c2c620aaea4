from itertools import islice

import numpy as np
import pytest

from doastream.errors import SetupError
from doastream.model.noise import noise_support
from doastream_sim import Source, builtin_scenarios, load_scenario

PAPER_NOISE = np.eye(10) + 0.5j * np.eye(10, k=1) - 0.5j * np.eye(10, k=-1)


@pytest.fixture
def scene(tmp_path):
    def load(text, array='"ula:4:0.5"'):
        path = tmp_path / "scene.toml"
        path.write_text(f"version = 1\narray = {array}\nwavelength_m = 1\n{text}")
        return load_scenario(path)

    return load


def draw(scenario, snapshots, seed=0):
    return next(scenario.frames(snapshots, seed))


def sample_covariance(x):
    return x.T @ x.conj() / len(x)


@pytest.mark.parametrize(
    ("name", "angles_deg", "sources"),
    [
        ("paper", [88.05, 91.95], np.eye(2)),
        ("coherent", [84.75, 95.25], 10**-0.25 * np.array([[1, 0.99], [0.99, 1]])),
        ("silence", [], np.eye(0)),
    ],
)
def test_the_papers_scenes_have_the_papers_covariance(name, angles_deg, sources):
    scenario = load_scenario(name)
    a = np.exp(1j * np.pi * np.outer(np.arange(10), np.cos(np.radians(angles_deg))))
    assert scenario.angles_deg(3.0).tolist() == angles_deg
    np.testing.assert_array_equal(scenario.noise_covariance, PAPER_NOISE)
    np.testing.assert_allclose(scenario.covariance(3.0), a @ sources @ a.conj().T + PAPER_NOISE, atol=1e-12)


@pytest.mark.parametrize("name", sorted({*builtin_scenarios()} - {"field", "interferer"}))
def test_the_described_support_is_exactly_the_noises(name):
    scenario = load_scenario(name)
    support = noise_support(scenario.settings()["noise"], scenario.array.size)
    np.testing.assert_array_equal(support, scenario.noise_covariance != 0)


@pytest.mark.parametrize("name", ["paper", "coherent", "subarrays", "silence"])
def test_snapshots_have_the_stated_covariance(name):
    scenario = load_scenario(name)
    exact = scenario.covariance()
    five_sigma = 5 * exact.diagonal().real.max() / np.sqrt(40_000)
    np.testing.assert_allclose(sample_covariance(draw(scenario, 40_000)), exact, rtol=0, atol=five_sigma)


def test_the_nearer_element_leads_in_phase(scene):
    # A wave from +y reaches (0, 0.25) a quarter of a period before the origin, and (0.3, 0) with it.
    scenario = scene("[noise]\npower_db = -150\n[[source]]\nangle_deg = 90", "[[0, 0], [0, 0.25], [0.3, 0]]")
    x = draw(scenario, 20)
    np.testing.assert_allclose(x, x[:, :1] * [1, 1j, 1], atol=1e-5)


def test_fully_coherent_sources_are_one_signal_with_the_given_phase(scene):
    scenario = scene(
        "[noise]\npower_db = -150\n[[source]]\nangle_deg = 50\n[[source]]\nangle_deg = 110\npower_db = 20\n"
        "[[correlation]]\nsources = [1, 2]\nmagnitude = 1\nphase_deg = 90"
    )
    first, second = np.linalg.pinv(scenario.array.steering([50, 110], 1.0)) @ draw(scenario, 50).T
    np.testing.assert_allclose(first, 0.1j * second, atol=1e-4)
    np.testing.assert_allclose(scenario.source_covariance(), [[1, 10j], [-10j, 100]])


@pytest.mark.parametrize(
    ("table", "support", "first_row"),
    [
        ("", "diagonal", [1, 0, 0, 0]),
        ("power_db = [20, 0, 0, 0]", "diagonal", [100, 0, 0, 0]),
        ("power_db = [20, 0, 0, 0]\nband = [0.4, -0.1]", "band:2", [100, 4, -1, 0]),
        ("blocks = [3, 1]\nblock_correlation = 0.5", "blocks:3,1", [1, 0.5, 0.25, 0]),
    ],
)
def test_noise_shapes(scene, table, support, first_row):
    scenario = scene(f"[noise]\n{table}")
    assert scenario.noise == support
    np.testing.assert_allclose(scenario.covariance()[0], first_row, atol=1e-12)


def test_a_seed_fixes_the_stream_however_it_is_framed():
    scenario = load_scenario("moving")
    whole = draw(scenario, 300, seed=1)
    assert (whole.shape, whole.dtype) == ((300, 10), np.complex64)
    np.testing.assert_array_equal(whole, draw(scenario, 300, seed=1))
    np.testing.assert_allclose(whole, np.vstack(list(islice(scenario.frames(75, 1), 4))), atol=1e-5)
    assert not np.allclose(whole, draw(scenario, 300, seed=2))


def test_sources_move_and_switch_within_a_frame(scene):
    scenario = scene(
        "rate_hz = 10\n[noise]\npower_db = -150\n[[source]]\nangle_deg = 40\nrate_deg_s = 20\noff_s = 3"
    )
    x = draw(scenario, 40)
    seen_deg = np.degrees(np.arccos(np.angle(x[:30, 1] / x[:30, 0]) / np.pi))
    np.testing.assert_allclose(seen_deg, 40 + 2 * np.arange(30), atol=1e-2)
    assert np.abs(x[30:]).max() < 1e-6


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ({"on_s": 1, "off_s": 2}, [0, 1, 0, 0, 0, 0]),
        ({"on_s": 1, "off_s": 2, "repeat_s": 3}, [0, 1, 0, 0, 1, 0]),
        ({"off_s": 1, "on_s": 2, "repeat_s": 3}, [1, 0, 1, 1, 0, 1]),
    ],
)
def test_bursts_and_pauses(schedule, expected):
    assert Source(90, **schedule).is_on(np.arange(6)).tolist() == expected


def test_moving_stays_in_view_crosses_at_distinct_rates_and_pauses():
    scenario = load_scenario("moving")
    t_s = 86_400 + np.arange(0, 30, 0.01)
    angles = np.array([source.angle_at(t_s) for source in scenario.sources])
    assert np.abs(angles - 90).max() < 45
    crossings = np.flatnonzero(np.diff(np.sign(angles[0] - angles[1])))
    speeds_deg_s = np.abs(np.diff(angles)[:, crossings]) / 0.01
    assert len(crossings) == 2
    assert (speeds_deg_s[0] > 2 * speeds_deg_s[1]).all()
    assert [len(scenario.angles_deg(t)) for t in (8.9, 9.4, 9.9, 39.4)] == [2, 1, 2, 1]


@pytest.mark.parametrize("snapshots", [0, 10**12])
def test_an_impossible_frame_is_refused_before_drawing(snapshots):
    with pytest.raises(SetupError, match="holds 1 to"):
        load_scenario("paper").frames(snapshots)
