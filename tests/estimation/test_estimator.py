import math
import pickle
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.support import scenes
from doastream import Array, Estimator, InputError, SetupError, Tuning
from doastream.estimation.options import METHODS as ALL_METHODS

METHODS = [name for name in ALL_METHODS if name not in ("root-music", "esprit")]  # those need a line
ULA = Array.ula(10, 0.5)
UNHURRIED = Tuning(time_budget_s=math.inf)


def angles(result):
    return sorted(source.angle_deg for source in result.sources)


@pytest.mark.parametrize("method", METHODS)
def test_signs_on_a_lopsided_scene_built_from_time_delays(method):
    positions = np.array([[0, 0], [0.4, 0.1], [0.1, 0.5], [-0.3, 0.35], [0.7, -0.3], [-0.2, -0.45]])
    speed, frequency, towards = 340.0, 340.0, np.radians(237)
    emitter = 1e6 * np.array([np.cos(towards), np.sin(towards)])
    delay = np.linalg.norm(positions - emitter, axis=1) / speed
    rng = np.random.default_rng(0)
    x = np.exp(2j * np.pi * frequency * (rng.random((400, 1)) - delay))
    x += 0.05 * rng.standard_normal((400, 12)).view(complex)
    result = Estimator(Array(positions), speed / frequency, method=method, tuning=UNHURRIED).estimate(
        x.T @ x.conj() / 400, 400
    )
    assert angles(result) == pytest.approx([237], abs=0.3)
    assert result.sources[0].power_db == pytest.approx(0, abs=1)


@pytest.mark.parametrize("solver", ["native", "cvxpy"])
def test_angles_are_read_between_grid_points(solver):
    estimator = Estimator(ULA, 1.0, "band:1", "socp", grid_step_deg=0.5, solver=solver)
    result = estimator.estimate(scenes.scene([61.13, 104.87], [0, 3]).covariance, 10_000)
    assert [s.angle_deg for s in result.sources] == pytest.approx([104.87, 61.13], abs=0.01)
    assert result.spectrum.power.sum() == pytest.approx(1 + 10**0.3, rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e9, 1e-150])
def test_scale_leaves_the_angles_alone(method, scale):
    R = scenes.scene([60, 100], 5).draw(500, np.random.default_rng(1))
    plain, scaled = (
        Estimator(ULA, 1.0, "band:1", method, tuning=UNHURRIED).estimate(R * k, 500) for k in (1, scale)
    )
    assert angles(scaled) == pytest.approx(angles(plain), abs=1e-4)
    assert scaled.sources[0].power_db - plain.sources[0].power_db == pytest.approx(
        10 * np.log10(scale), abs=1e-3
    )


@pytest.mark.parametrize("elements", [4, 5, 8, 16, 32, 64])
@pytest.mark.parametrize("noise", ["diagonal", "band:1"])
def test_the_default_lambda_suits_every_size(elements, noise):
    W = scenes.banded_noise(elements, 0.5j if noise == "band:1" else 0)
    scene = scenes.scene([72.3], 10, array=Array.ula(elements, 0.5), noise_covariance=W)
    result = Estimator(scene.array, 1.0, noise, "socp").estimate(
        scene.draw(500, np.random.default_rng(2)), 500
    )
    assert angles(result) == pytest.approx([72.3], abs=0.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("truth", [359.96, 0.03])
def test_a_circle_wraps(method, truth):
    scene = scenes.scene([truth], 10, array=Array.uca(7, 0.5), noise_covariance=np.eye(7))
    (source,) = (
        Estimator(scene.array, 1.0, method=method, tuning=UNHURRIED).estimate(scene.covariance, 1000).sources
    )
    assert 0 <= source.angle_deg < 360
    assert abs((source.angle_deg - truth + 180) % 360 - 180) < 0.03


@pytest.mark.parametrize("sector", [(-30, 30), (330, 30)])
def test_a_sector_may_cross_zero(sector):
    scene = scenes.scene([350], 10, array=Array.uca(7, 0.5), noise_covariance=np.eye(7))
    result = Estimator(scene.array, 1.0, sector_deg=sector).estimate(scene.covariance, 1000)
    assert angles(result) == pytest.approx([350], abs=0.01)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"noise": "band:9"}, "whole covariance"),
        ({"sources": 10}, "at most 9"),
        ({"sources": 0}, "whole number"),
        ({"sector_deg": (100, 200)}, "outside this linear array"),
        ({"sector_deg": (100, 50)}, "empty"),
        ({"grid_step_deg": 1e-6}, "grid step"),
        ({"lam": 0.01}, "always zero"),
        ({"method": "espirt"}, "choose from"),
        ({"wavelength_m": 1e6}, "wavelengths across"),
        ({"wavelength_m": -1}, "above zero"),
    ],
)
def test_a_set_up_that_cannot_work_is_refused(settings, cause):
    with pytest.raises(SetupError, match=cause):
        Estimator(ULA, **{"wavelength_m": 1.0, **settings})


@pytest.mark.parametrize(
    ("covariance", "snapshots", "cause"),
    [
        (np.eye(9), 10, "shape"),
        (np.full((10, 10), np.nan), 10, "NaN"),
        (np.triu(np.ones((10, 10))), 10, "Hermitian"),
        (-np.eye(10), 10, "negative"),
        (np.eye(10), 0, "at least one"),
    ],
)
def test_an_unusable_covariance_is_refused(covariance, snapshots, cause):
    with pytest.raises(InputError, match=cause):
        Estimator(ULA, 1.0).estimate(covariance, snapshots)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("covariance", [np.zeros((10, 10)), np.eye(10)])
def test_silence_has_no_sources(method, covariance):
    result = Estimator(ULA, 1.0, method=method).estimate(covariance, 100)
    assert result.sources == ()
    assert np.isfinite(result.spectrum.power).all()


def test_importing_the_library_loads_no_server_or_modelling_package():
    code = "import sys, doastream; print(sorted({'cvxpy', 'fastapi'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("method", METHODS)
def test_an_estimator_can_be_sent_to_another_process(method):
    array = Array.ula(4, 0.5)
    a = array.steering([60], 1.0)
    estimator = pickle.loads(pickle.dumps(Estimator(array, 1.0, method=method, grid_step_deg=5)))
    assert angles(estimator.estimate(10 * a @ a.conj().T + np.eye(4), 1000)) == pytest.approx([60], abs=1)


def test_a_frequency_may_stand_in_for_the_wavelength():
    array = Array.ula(4, 0.1)
    assert Estimator(array, frequency_hz=299_792_458 * 4).wavelength_m == pytest.approx(0.25)
    assert Estimator(array, frequency_hz=1000, wave_speed_m_s=343).wavelength_m == pytest.approx(0.343)
    for both_or_neither in ({}, {"wavelength_m": 1, "frequency_hz": 3e8}):
        with pytest.raises(SetupError, match="either wavelength_m or frequency_hz"):
            Estimator(array, **both_or_neither)
