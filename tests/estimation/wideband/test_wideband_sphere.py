"""Microphones on a rigid sphere, and large arrays."""

import numpy as np
import pytest
from scipy.signal import fftconvolve
from scipy.special import eval_legendre, spherical_jn, spherical_yn

import doastream
from doastream import Array, Estimator, WidebandEstimator
from doastream.errors import SetupError
from doastream.model.sphere import Sphere
from tests.estimation.wideband.test_wideband import CIRCLE, LOPSIDED, WAVELENGTHS, angles, exact

CENTRE, RADIUS = np.array([1.0, -2.0, 0.5]), 0.06
POINTS = np.random.default_rng(0).standard_normal((9, 3))
BALL = Array(CENTRE + RADIUS * POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True))


def scattered(array, centre, wavelength, angle_deg):
    """The incident wave plus the outgoing one that cancels its radial velocity."""
    radii = array.xyz_m - centre
    x, n = 2 * np.pi * np.linalg.norm(radii[0]) / wavelength, np.arange(25)[:, None]
    cosines = (
        radii @ [np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg)), 0] / np.linalg.norm(radii[0])
    )
    h, slope = (spherical_jn(n, x, d) - 1j * spherical_yn(n, x, d) for d in (False, True))
    outgoing = (2 * n + 1) * 1j**n * spherical_jn(n, x, True) / slope * h * eval_legendre(n, cosines)
    return np.exp(1j * x * cosines) - outgoing.sum(axis=0)


def stack(array, centre, *angles_deg, wavelengths=WAVELENGTHS):
    A = np.array([[scattered(array, centre, w, angle) for angle in angles_deg] for w in wavelengths])
    return A.swapaxes(1, 2) @ A.conj() + 0.01 * np.eye(array.size)


@pytest.mark.parametrize("method", ["auto", "socp", "music", "capon", "bartlett"])
@pytest.mark.parametrize(("array", "centre"), [(BALL, CENTRE), (CIRCLE, 0)], ids=["ball", "equator"])
def test_every_method_models_the_scattering(method, array, centre):
    estimator = WidebandEstimator(array, WAVELENGTHS, method=method, grid_step_deg=1, body="sphere")
    result = estimator.estimate(stack(array, centre, 50, 200), 100)
    assert sorted(angles(result)) == pytest.approx([50, 200], abs=6 if method == "bartlett" else 1)
    assert result.fit.good


@pytest.mark.parametrize("method", ["auto", "music"])
def test_so_does_one_wavelength(method):
    (R,) = stack(BALL, CENTRE, 50, 200, wavelengths=[0.15])
    result = Estimator(BALL, 0.15, method=method, grid_step_deg=1, body="sphere").estimate(R, 500)
    assert sorted(angles(result)) == pytest.approx([50, 200], abs=0.3)


def test_without_the_body_the_fit_suggests_it_but_not_for_swapped_channels():
    R, estimator = stack(BALL, CENTRE, 50), WidebandEstimator(BALL, WAVELENGTHS)
    result = estimator.estimate(R, 100)
    assert "--body sphere" in result.fit.causes[0]
    assert not any("swapped" in note for note in result.notes)
    order = [3, 1, 2, 0, 4, 5, 8, 7, 6]
    assert "swapped" in estimator.estimate(R[:, order][..., order], 100).fit.causes[0]


def test_the_sphere_follows_from_the_positions():
    centre, radius = Sphere.through(BALL)
    assert (*centre, radius) == pytest.approx((*CENTRE, RADIUS))
    for array in (LOPSIDED, Array.ula(4, 0.1)):
        with pytest.raises(SetupError, match="do not lie round one"):
            WidebandEstimator(array, WAVELENGTHS, body="sphere")
    with pytest.raises(SetupError, match="not known"):
        Estimator(BALL, 0.2, body="cube")


def test_a_measured_sphere(recordings):
    data, rng = np.load(recordings / "rigid_sphere/responses.npz"), np.random.default_rng(0)
    positions, corners = data["positions_m"], np.ptp(np.abs(data["positions_m"]), axis=1) < 1e-4
    x = sum(fftconvolve(rng.standard_normal((30_000, 1)), h[:, corners]) for h in data["impulse_responses"])
    settings = {"rate_hz": 44_100, "wave_speed_m_s": 346, "band_hz": (300, 4000)}
    result = doastream.estimate(x, positions[corners], body="sphere", **settings)
    assert sorted(angles(result)) == pytest.approx([45, 315], abs=3)
    assert result.fit.good
    assert doastream.estimate(x, positions[corners], **settings).fit.causes[0].startswith("body")


def test_128_microphones():
    array = Array(np.random.default_rng(1).uniform(-0.1, 0.1, (128, 2)))
    result = WidebandEstimator(array, WAVELENGTHS[::3]).estimate(exact(array, (40, 2), (75, 1))[::3], 100)
    assert angles(result) == pytest.approx([40, 75], abs=0.1)
