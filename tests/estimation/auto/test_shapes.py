"""The methods that search one angle, on arrays in three dimensions."""

import numpy as np
import pytest

from doastream import AliasingWarning, Array, Estimator, SetupError
from doastream.estimation.setup import Setup

METHODS = ["socp", "two-step", "joint", "music", "capon", "bartlett"]
RING = Array.uca(7, 0.5).xyz_m


def panel(spacing_m=0.5, tilt_deg=0.0, turn_deg=0.0):
    along, up = spacing_m * np.indices((4, 4)).reshape(2, -1)
    tilt = np.radians(tilt_deg)
    plan = (along - 1j * up * np.sin(tilt)) * np.exp(1j * np.radians(turn_deg))
    return np.column_stack([plan.real, plan.imag, up * np.cos(tilt)])


def setup(positions_m, noise="diagonal"):
    return Setup(Array(positions_m), 1.0, noise, None, None, None)


def covariance(positions_m, towards):
    """From the distances to a far point."""
    a = np.exp(-2j * np.pi * np.linalg.norm(1e6 * np.asarray(towards) - positions_m, axis=1))
    return np.outer(a, a.conj()) + 0.01 * np.eye(len(a))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("positions_m", "angle_deg"),
    [
        (RING + np.array([0, 0, 3]), 203.3),
        (panel(), 61.7),
        (panel(turn_deg=40), 190.4),
        (panel(0.45, tilt_deg=30), 113.2),
        (np.vstack([RING, RING[:3] + np.array([0, 0, 0.4])]), 301.9),
    ],
    ids=["level", "upright", "turned", "tilted", "solid"],
)
def test_a_source_on_the_horizon_is_found(method, positions_m, angle_deg):
    a = np.radians(angle_deg)
    estimator = Estimator(Array(positions_m), 1.0, method=method, sources=1, grid_step_deg=0.5)
    (source,) = estimator.estimate(covariance(positions_m, [np.cos(a), np.sin(a), 0])).sources
    assert source.angle_deg == pytest.approx(angle_deg, abs=0.15)
    assert estimator.warnings == ()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axis", [[0, 0, 1], [0.48, -0.64, 0.6]])
def test_a_line_that_is_not_level_gives_the_angle_to_its_upper_end(method, axis):
    positions_m, towards = np.outer(-0.45 * np.arange(6), axis), np.array([0.8, 0.36, 0.48])
    result = Estimator(Array(positions_m), 1.0, method=method, sources=1).estimate(
        covariance(positions_m, towards)
    )
    assert result.sources[0].angle_deg == pytest.approx(np.degrees(np.arccos(towards @ axis)), abs=0.15)


def test_a_wide_panel_aliases_as_a_line_does():
    with pytest.warns(AliasingWarning, match="60:120"):
        Estimator(Array(panel(1.0)), 1.0, method="music", sources=1)


def test_height_counts_towards_the_most_sources():
    assert setup(panel()).max_sources == 15
    assert setup(np.outer(0.5 * np.arange(6), [0, 0, 1]), "band:1").max_sources == 4


def test_a_support_that_leaves_only_vertical_pairs_is_refused():
    with pytest.raises(SetupError, match="one above the other"):
        setup([[0, 0, 0], [0.5, 0, 0], [0, 0, 0.5]], "band:1")
