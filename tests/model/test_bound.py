import numpy as np
import pytest

from benchmarks.support import scenes
from doastream import Array, Response, SetupError, cramer_rao_bound, elevation_bound


def bound(scene, snapshots, **options):
    covariances = scene.source_covariance, scene.noise_covariance
    return cramer_rao_bound(scene.array, 1.0, scene.angles_deg, *covariances, snapshots, **options)


def test_the_papers_experiments():
    assert bound(scenes.paper(), 500, uncorrelated=True) == pytest.approx([0.161, 0.191], abs=6e-4)
    assert bound(scenes.paper(), 500) == pytest.approx([0.201, 0.230], abs=6e-4)
    assert bound(scenes.coherent(), 1000) == pytest.approx([0.092, 0.120], abs=6e-4)


def hermitian_directions(mask):
    for i, j in np.argwhere(np.triu(mask)):
        for value in (1,) if i == j else (1, 1j):
            E = np.zeros(mask.shape, dtype=complex)
            E[i, j], E[j, i] = value, np.conj(value)
            yield E


@pytest.mark.parametrize("uncorrelated", [True, False])
def test_against_a_finite_difference_fisher_matrix(uncorrelated):
    array = Array(np.random.default_rng(0).uniform(0, 2, (7, 2)))
    scene = scenes.scene([20, 75, 250], [0, 6, -3], 0 if uncorrelated else 0.6 + 0.3j, array)
    angles, P, W = scene.angles_deg, scene.source_covariance, scene.noise_covariance

    def R(angles=angles, P=P, W=W):
        A = array.steering(angles, 1.0)
        return A @ P @ A.conj().T + W

    h = 1e-4
    changes = [R(angles=angles + h * e) - R(angles=angles - h * e) for e in np.eye(3)]
    changes += [R(P=P + h * E) - R(P=P - h * E) for E in hermitian_directions(np.eye(3) + (not uncorrelated))]
    changes += [R(W=W + h * E) - R(W=W - h * E) for E in hermitian_directions(W != 0)]
    slopes = [np.linalg.solve(R(), change / (2 * h)) for change in changes]
    F = 300 * np.array([[np.trace(a @ b).real for a in slopes] for b in slopes])
    expected = np.sqrt(np.linalg.inv(F).diagonal()[:3])
    assert bound(scene, 300, uncorrelated=uncorrelated) == pytest.approx(expected, rel=1e-5)


def test_against_the_closed_form_for_white_noise():
    # One source on a line: not knowing that the noise is uniform costs nothing, by symmetry.
    M, N, snr, angle = 8, 200, 2.0, np.radians(60)
    phase_variance = 6 * (1 + 1 / (M * snr)) / (N * snr * M * (M**2 - 1))
    expected = np.degrees(np.sqrt(phase_variance) / (np.pi * np.sin(angle)))
    assert cramer_rao_bound(Array.ula(M, 0.5), 1.0, 60, snr, 1.0, N) == pytest.approx([expected])


def test_a_wider_support_never_helps():
    scene = scenes.paper()
    assert (bound(scene, 500, noise="band:3") > bound(scene, 500)).all()


def test_an_angle_that_cannot_be_determined_is_infinite():
    endfire, broadside = bound(scenes.scene([0, 90]), 500)
    assert endfire == np.inf
    assert broadside < 1


@pytest.mark.parametrize(
    ("P", "W", "cause"), [([[1, 2], [2, 1]], 1, "semidefinite"), (np.eye(3), 1, "2 x 2"), (1, 0, "singular")]
)
def test_impossible_covariances_are_refused(P, W, cause):
    with pytest.raises(SetupError, match=cause):
        cramer_rao_bound(Array.ula(6, 0.5), 1.0, [50, 100], P, W, 100)


SOLID = Array(np.random.default_rng(1).uniform(1, 2, (7, 3)))
RING = Array.uca(5, 0.3)


def patterned(azimuth_deg, elevation_deg):
    """A ring whose elements each face outwards, with a mean power of one."""
    off = np.radians(azimuth_deg) - 2 * np.pi * np.arange(5)[:, None] / 5
    A = RING.steering(azimuth_deg, 1.0, elevation_deg) * (1 + 0.6j * np.cos(off))
    return A / np.sqrt((np.abs(A) ** 2).mean(axis=0))


def numerical_bounds(steer, directions, P, W, snapshots):
    """Rows for azimuth and elevation, by finite differences."""

    def R(directions=directions, P=P, W=W):
        A = steer(*directions)
        return A @ P @ A.conj().T + W

    h, steps = 1e-4, np.eye(directions.size).reshape(-1, *directions.shape)
    changes = [R(directions + h * step) - R(directions - h * step) for step in steps]
    changes += [R(P=P + h * E) - R(P=P - h * E) for E in hermitian_directions(np.ones(P.shape))]
    changes += [R(W=W + h * E) - R(W=W - h * E) for E in hermitian_directions(W != 0)]
    slopes = [np.linalg.solve(R(), change / (2 * h)) for change in changes]
    F = snapshots * np.array([[np.trace(a @ b).real for a in slopes] for b in slopes])
    return np.sqrt(np.linalg.inv(F).diagonal()[: directions.size]).reshape(directions.shape)


@pytest.mark.parametrize("array", [SOLID, RING], ids=["solid", "ring"])
def test_elevations_against_finite_differences(array):
    directions, P, W = (
        np.array([[20.0, 250], [35, 60]]),
        np.array([[2, 0.5j], [-0.5j, 1]]),
        np.eye(array.size),
    )
    expected = numerical_bounds(lambda a, e: array.steering(a, 1.0, e), directions, P, W, 300)
    for function, row in zip((cramer_rao_bound, elevation_bound), expected, strict=True):
        found = function(array, 1.0, directions[0], P, W, 300, elevation_deg=directions[1])
        assert found == pytest.approx(row, rel=1e-5)


def test_a_response_against_finite_differences():
    azimuths, elevations = np.arange(0, 360, 6), np.arange(0, 65, 5)
    response = Response(
        azimuths, np.stack([patterned(azimuths, e).T for e in elevations], axis=1), elevations
    )
    directions, P, W = np.array([[21.0, 250], [33, 47]]), np.diag([2.0, 1]), np.eye(5)
    expected = numerical_bounds(patterned, directions, P, W, 300)
    for function, row in zip((cramer_rao_bound, elevation_bound), expected, strict=True):
        found = function(RING, 1.0, directions[0], P, W, 300, elevation_deg=directions[1], response=response)
        assert found == pytest.approx(row, rel=0.01)


def test_a_level_ring_loses_elevation_on_the_horizon_and_azimuth_overhead():
    def both(elevation_deg):
        scene = RING, 1.0, 40, 10, 1, 500
        return [f(*scene, elevation_deg=elevation_deg)[0] for f in (cramer_rao_bound, elevation_bound)]

    (flat,) = cramer_rao_bound(RING, 1.0, 40, 10, 1, 500)
    assert both(0) == pytest.approx([flat, np.inf])
    assert both(60) == pytest.approx([flat / 0.5, flat / np.sqrt(0.75)])
    assert both(90) == pytest.approx([np.inf, flat])


def test_both_ends_of_a_line_are_infinite_wherever_it_stands():
    for axis in ([1, 0, 0], [0, 0, 1]):
        line = Array(np.outer(0.4 * np.arange(5), axis) + 2)
        assert cramer_rao_bound(line, 1.0, 180, 1, 1, 100) == [np.inf]


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (Array.ula(5, 0.5), {"elevation_deg": 10}, "angle to its axis"),
        (RING, {"elevation_deg": [1, 2, 3]}, "each of the 2 sources"),
        (RING, {"elevation_deg": [10, np.nan]}, "-90 to 90"),
        (RING, {"response": "table.npz"}, "read_response"),
        (RING, {"response": Response(np.arange(0, 91, 5), patterned(np.arange(0, 91, 5), 0).T)}, "0 to 90"),
    ],
)
def test_impossible_directions_are_refused(array, options, cause):
    with pytest.raises(SetupError, match=cause):
        cramer_rao_bound(array, 1.0, [50, 100], 1, 1, 100, **options)
