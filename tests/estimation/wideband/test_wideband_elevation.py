"""Elevation and arrays with height. Scenes are built from time delays, never from our steering vectors."""

from itertools import product

import numpy as np
import pytest
import soundfile

from doastream import Array, WidebandEstimator
from doastream.dsp.stft import Stft

pytestmark = pytest.mark.filterwarnings("error")

RATE, BAND, SAMPLES = 16_000, (1000, 3700), 16_000
CORNERS = np.array(list(product((-1, 1), repeat=3)))
GRID = 0.04 * np.array(list(product(range(3), repeat=2)))
RING, CUBE = Array.uca(6, 0.045), Array(0.035 * CORNERS)
TETRAHEDRON = Array([[0, 0, 0], [0.07, 0.01, 0], [0.02, 0.08, 0], [0.03, 0.02, 0.06]])
PANEL, TILTED = Array(GRID @ [[1, 0, 0], [0, 0, 1]]), Array(GRID @ [[1, 0, 0], [0, -0.6, 0.8]])


def wave(array, seed, azimuth_deg, elevation_deg, late_s=0):
    rng = np.random.default_rng(seed)
    sound = rng.standard_normal(SAMPLES) * rng.exponential(size=20).repeat(SAMPLES // 20)
    a, e = np.radians([azimuth_deg, elevation_deg])
    early_s = array.xyz_m @ [np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)] / 343 - late_s
    turns = np.outer(np.fft.rfftfreq(SAMPLES, 1 / RATE), early_s)
    return np.fft.irfft(np.fft.rfft(sound / sound.std())[:, None] * np.exp(2j * np.pi * turns), axis=0)


def locate(array, x, gains=1, hiss=0.1, **settings):
    stft = Stft(array, RATE, BAND, 343)
    sums = stft.push(gains * (x + hiss * np.random.default_rng(99).standard_normal(x.shape)))
    estimator = WidebandEstimator(array, stft.wavelengths_m, **settings)
    return estimator.estimate(sums.covariances, sums.snapshots, unweighted=sums.unweighted)


def directions(result):
    return np.array(sorted((source.elevation_deg, source.angle_deg) for source in result.sources))[:, ::-1]


@pytest.mark.parametrize(
    ("array", "azimuth", "elevation"),
    [
        (RING, 250, 40),
        (RING, 10, 75),
        (PANEL, 90, 0),
        (PANEL, 50, -35),
        (TILTED, 130, 20),
        (TILTED, 70, -15),
        (TETRAHEDRON, 300, -50),
        (CUBE, 359, 70),
    ],
)
def test_a_talker_is_placed_within_narrow_bars(array, azimuth, elevation):
    result = locate(array, wave(array, 1, azimuth, elevation))
    (source,) = result.sources
    assert abs(source.angle_deg - azimuth) < 3 * source.std_deg < 4
    assert abs(source.elevation_deg - elevation) < 3 * source.elevation_std_deg < 3
    assert result.fit.good


def test_a_plane_reports_its_upper_side_or_that_of_the_sector():
    np.testing.assert_allclose(directions(locate(RING, wave(RING, 1, 20, -40))), [[20, 40]], atol=0.5)
    behind = wave(PANEL, 1, 300, 25)
    np.testing.assert_allclose(directions(locate(PANEL, behind)), [[60, 25]], atol=0.5)
    np.testing.assert_allclose(
        directions(locate(PANEL, behind, sector_deg=(200, 340))), [[300, 25]], atol=0.5
    )


def test_a_sector_chooses_the_side_under_a_tilted_plane():
    under = wave(TILTED, 1, 250, 0)
    np.testing.assert_allclose(directions(locate(TILTED, under)), [[142.4, 64.4]], atol=1)
    np.testing.assert_allclose(directions(locate(TILTED, under, sector_deg=(180, 360))), [[250, 0]], atol=1)


def test_the_bar_widens_near_a_level_plane():
    low, high = (locate(RING, wave(RING, 1, 20, up), hiss=1).sources[0] for up in (4, 45))
    assert abs(low.elevation_deg - 4) < 1.96 * low.elevation_std_deg < 20
    assert low.elevation_std_deg > 2 * high.elevation_std_deg


def test_a_barely_solid_array_admits_that_it_cannot_tell_above_from_below():
    bumps = np.array([1, -1, 1, -1, 1, -1])
    warped, crown = (Array(np.column_stack([RING.positions_m, z * bumps])) for z in (6e-5, 5e-3))
    (source,) = locate(warped, wave(warped, 1, 20, -30), hiss=0.5).sources
    assert source.elevation_deg == pytest.approx(30, abs=2)
    assert 1.96 * source.elevation_std_deg == pytest.approx(60, abs=4)
    (source,) = locate(crown, wave(crown, 1, 20, -30), hiss=0.5).sources
    assert abs(source.elevation_deg + 30) < 3 * source.elevation_std_deg < 8


def test_a_sloping_line_gives_the_angle_to_its_upper_end():
    mast = Array([[0, 0, 0.04 * k] for k in range(5)])
    (source,) = locate(mast, wave(mast, 1, 200, 25)).sources
    assert source.angle_deg == pytest.approx(65, abs=0.5)
    assert source.elevation_deg is source.elevation_std_deg is None


@pytest.mark.parametrize("array", [PANEL, CUBE])
def test_talkers_one_above_the_other_are_two_but_a_floor_echo_is_not(array):
    direct = wave(array, 1, 70, 30)
    result = locate(array, direct + wave(array, 2, 70, -25))
    np.testing.assert_allclose(directions(result), [[70, -25], [70, 30]], atol=1)
    result = locate(array, direct + 0.6 * wave(array, 1, 70, -45, late_s=0.003))
    np.testing.assert_allclose(directions(result), [[70, 30]], atol=3)


def test_an_array_that_aliases_is_searched_within_its_sector():
    for array in (Array(4 * PANEL.xyz_m), Array(2.5 * CUBE.xyz_m)):
        wavelengths_m = 343 / np.linspace(2990, 3000, 8)
        a = np.array([array.steering(97, wavelength, 4) for wavelength in wavelengths_m])
        estimator = WidebandEstimator(array, wavelengths_m, sector_deg=(80, 105))
        (source,) = estimator.estimate(a @ a.conj().swapaxes(1, 2) + np.eye(array.size), 500).sources
        assert 80 < source.angle_deg < 105


def test_dead_channels_that_flatten_the_array_are_admitted():
    x = wave(TETRAHEDRON, 1, 300, -40)
    result = locate(TETRAHEDRON, x, gains=[1, 1, 1, 0])
    np.testing.assert_allclose(directions(result), [[300, 40]], atol=1)
    assert 1.96 * result.sources[0].elevation_std_deg == pytest.approx(80, abs=3)
    assert "as far below" in result.notes[1]
    assert locate(TETRAHEDRON, x, gains=[0, 1, 1, 1]).sources == ()
    column = Array([[0, 0, 0], [0, 0, 0.04], [0, 0, 0.08], [0.05, 0, 0.04]])
    result = locate(column, wave(column, 1, 60, 10), gains=[1, 1, 1, 0])
    assert result.sources == ()
    assert "too flat" in result.notes[0]


@pytest.mark.parametrize(
    ("array", "method"),
    [
        *product([RING], ["socp", "music", "capon", "bartlett"]),
        (PANEL, "music"),
        (PANEL, "capon"),
        (CUBE, "socp"),
        (CUBE, "bartlett"),
    ],
)
def test_the_other_methods_say_that_they_search_the_horizon(array, method):
    result = locate(array, wave(array, 1, 70, 0), method=method, grid_step_deg=1)
    (source,) = result.sources
    assert source.angle_deg == pytest.approx(70, abs=1)
    assert source.elevation_deg is None
    assert result.notes == ()
    note = locate(array, wave(array, 1, 70, 40), method=method, grid_step_deg=1).notes[0]
    assert "on the horizon" in note
    assert "40 degrees above" in note


@pytest.mark.parametrize("gains_db", [[-30, 0, 0, 0, 0, 0], [0, 0, 30, 0, 0, 0], [0, -30, -10, -25, 0, -18]])
def test_gains_30_db_apart_cost_nothing(gains_db):
    x = wave(RING, 1, 40, 30) + wave(RING, 2, 200, 50)
    result = locate(RING, x, gains=10 ** (np.array(gains_db) / 20))
    np.testing.assert_allclose(directions(result), [[40, 30], [200, 50]], atol=1)
    assert result.fit.good


@pytest.mark.parametrize(("name", "labels"), [("a180e19_3_", [19]), ("a180e19_a224e34_", [19, 34])])
def test_measured_elevations(recordings, name, labels):
    path = next(recordings.glob(f"mic_square4/{name}*.wav"))
    array = Array(np.loadtxt(path.with_name("positions.csv"), delimiter=",", skiprows=1))
    sources = sorted(locate(array, soundfile.read(path)[0][:, :4], hiss=0).sources, key=lambda s: s.angle_deg)
    for source, label in zip(sources, labels, strict=True):
        assert abs(source.elevation_deg - label) < 1.96 * source.elevation_std_deg < 30
