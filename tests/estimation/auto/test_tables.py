"""The methods that search one angle, with a response table in place of the ideal steering vectors."""

import math

import numpy as np
import pytest

from doastream import AliasingWarning, Array, Estimator, Response, SetupError, Tuning
from doastream.estimation.setup import Setup

METHODS = ["socp", "two-step", "joint", "music", "capon", "bartlett"]
RING, LINE = Array.uca(6, 0.4), Array.ula(6, 0.5)
CIRCLE_DEG = np.arange(0, 360, 5.0)


def received(array, angles_deg):
    """(M, K) from lopsided elements that leak into each other, far from the ideal."""
    rng = np.random.default_rng(3)
    mixing = np.eye(6) + 0.12 * rng.standard_normal((6, 12)).view(complex)
    pattern = 1 + 0.7 * np.cos(np.radians(angles_deg) - rng.uniform(0, 2 * np.pi, (6, 1)))
    return mixing @ (pattern * array.steering(angles_deg, 1.0))


def table(array, azimuth_deg=CIRCLE_DEG):
    """Each row has a scale of its own, as measured ones do."""
    scales = np.exp(np.random.default_rng(0).standard_normal((len(azimuth_deg), 2)).view(complex))
    return Response(azimuth_deg, scales * received(array, azimuth_deg).T)


def covariance(A):
    A = A / np.sqrt((np.abs(A) ** 2).mean(axis=0))
    return A @ A.conj().T + 0.01 * np.eye(len(A))


def found_deg(estimator, A):
    return sorted(source.angle_deg for source in estimator.estimate(covariance(A)).sources)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("array", "angle_deg"), [(RING, 359.8), (RING, 141.3), (LINE, 62.7)])
def test_one_source_has_its_angle_and_power(method, array, angle_deg):
    estimator = Estimator(array, 1.0, method=method, sources=1, response=table(array))
    (source,) = estimator.estimate(covariance(received(array, [angle_deg]))).sources
    assert source.angle_deg == pytest.approx(angle_deg, abs=0.1)
    assert source.power_db == pytest.approx(0, abs=0.2)
    assert estimator.warnings == ()


@pytest.mark.parametrize("method", METHODS[:-1])
def test_two_sources_are_placed_where_the_ideal_vectors_miss(method):
    truth = [37.3, 201.9]
    A, options = received(RING, truth), {"method": method, "sources": 2}
    assert found_deg(Estimator(RING, 1.0, **options, response=table(RING)), A) == pytest.approx(
        truth, abs=0.3
    )
    # The ideal vectors fit nowhere, which on the usual grids keeps the matrix programs busy for seconds.
    coarse = Tuning(coarse_step_deg=10, fine_step_deg=2, fine_span_deg=6, time_budget_s=math.inf)
    assert found_deg(Estimator(RING, 1.0, **options, tuning=coarse), A) != pytest.approx(truth, abs=1)


def test_the_native_socp_agrees_with_cvxpy():
    R = covariance(received(RING, [37.3, 201.9])) + 0.05 * np.ones((6, 6))
    native, reference = (
        Estimator(RING, 1.0, "band:1", "socp", 2, None, 2, solver=solver, response=table(RING)).estimate(R)
        for solver in ("native", "cvxpy")
    )
    assert native.solver.objective == pytest.approx(reference.solver.objective, rel=1e-5)
    np.testing.assert_allclose(native.spectrum.power, reference.spectrum.power, atol=5e-3)


def test_the_coarray_observes_its_own_atoms():
    setup = Setup(LINE, 1.0, "band:1", None, None, None, table(LINE))
    a = setup.steer([71.0])
    rows, leftover = setup.coarray.observe(a @ a.conj().T)
    np.testing.assert_allclose(rows, setup.coarray.atoms(np.array([71.0]))[0], atol=1e-12)
    assert (leftover, len(rows)) == (0, 20)


def test_steering_takes_an_elevation():
    elevations = np.arange(0, 61, 10)
    values = np.stack([RING.steering(CIRCLE_DEG, 1.0, e).T for e in elevations], axis=1)
    for response in (None, Response(CIRCLE_DEG, values, elevations)):
        A = Setup(RING, 1.0, "diagonal", None, None, None, response).steer([12.0, 203.0], [35.0, 0.0])
        expected = RING.steering([12, 203], 1.0, [35, 0])
        np.testing.assert_allclose(A / A[0], expected / expected[0], atol=1e-3)


@pytest.mark.parametrize(
    ("array", "covered_deg", "sector_deg"),
    [
        (RING, (300, 420), (-60, 60)),
        (RING, (100, 250), (100, 250)),
        (LINE, (-30, 150), (0, 150)),
        (LINE, (120, 370), (120, 180)),
        (Array(LINE.positions_m[:, ::-1]), (120, 240), (120, 240)),
        (Array(LINE.positions_m[:, ::-1]), (-100, 100), (-90, 90)),
    ],
)
def test_a_partial_table_sets_the_sector(array, covered_deg, sector_deg):
    response = table(array, np.arange(covered_deg[0], covered_deg[1] + 1, 5.0))
    estimator = Estimator(array, 1.0, method="socp", sources=1, response=response)
    assert estimator.sector_deg == sector_deg
    angle_deg = (sector_deg[0] + 21.3) % 360
    assert found_deg(estimator, received(array, [angle_deg])) == pytest.approx([angle_deg], abs=0.1)


def test_a_wide_lines_patterns_lower_its_grating_lobes():
    wide = Array.ula(6, 1.0)
    options = {"method": "music", "sources": 1}
    with pytest.warns(AliasingWarning, match="almost the same .a lobe of 0.97"):
        Estimator(wide, 1.0, **options, response=table(wide))
    with pytest.warns(AliasingWarning, match="is safe"):
        Estimator(wide, 1.0, **options, response=Response(CIRCLE_DEG, wide.steering(CIRCLE_DEG, 1.0).T))


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (RING, {"response": "ring.npz"}, "read_response"),
        (RING, {"response": np.ones((72, 6))}, "give a Response"),
        (Array.uca(5, 0.3), {"response": table(RING)}, "6 elements and the array has 5"),
        (RING, {"response": table(RING, CIRCLE_DEG[:20]), "sector_deg": (50, 120)}, "only 0 to 95"),
        (LINE, {"response": table(LINE, CIRCLE_DEG[40:60])}, "this line reports 0 to 180"),
    ],
)
def test_a_response_that_cannot_serve_is_refused(array, options, cause):
    with pytest.raises(SetupError, match=cause):
        Estimator(array, 1.0, method="music", sources=1, **options)


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize("name", ["dipole_ring5", "dipole_ring5_on_mast", "whips5_on_roof", "dipole_line4"])
def test_computed_antennas_between_the_tables_rows(recordings, name, method):
    with np.load(recordings.parent / f"antennas/{name}.npz") as file:
        array, values = Array(file["positions_m"]), file["response"]
        response = Response(file["azimuth_deg"][::2], values[::2], file["elevation_deg"])
    estimator = Estimator(array, 1.0, method=method, sources=2, response=response)
    assert found_deg(estimator, values[[23, 67], 0].T) == pytest.approx([46, 134], abs=0.5)
