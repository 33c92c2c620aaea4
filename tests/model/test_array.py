import numpy as np
import pytest

from doastream import Array, SetupError


def test_ula_lies_along_x_and_uca_runs_counter_clockwise():
    assert Array.ula(3, 0.5).positions_m.tolist() == [[0, 0], [0.5, 0], [1, 0]]
    np.testing.assert_allclose(Array.uca(4, 2).positions_m, [[2, 0], [0, 2], [-2, 0], [0, -2]], atol=1e-12)


def test_the_element_nearer_the_source_leads_in_phase():
    assert Array.ula(2, 0.25).steering([0], 1.0)[:, 0] == pytest.approx([1, 1j])


@pytest.mark.parametrize(
    ("positions", "expected"),
    [
        ([[3, 1], [2, 1], [0, 1]], (0, 180)),
        ([[0, 0], [0, -1], [0, -3]], (-90, 90)),
        ([[0, 0], [1, 1], [2, 2]], (45, 225)),
        ([[0, 0], [1, 0], [0, 1]], (0, 360)),
    ],
)
def test_range_follows_the_shape(positions, expected):
    assert Array(positions).range_deg == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Array.ula(1, 0.5), "2 to 128"),
        (lambda: Array.ula(10**9, 0.5), "2 to 128"),
        (lambda: Array.uca(4, float("nan")), "radius_m"),
        (lambda: Array([[0, 0, 0, 0], [1, 0, 0, 0]]), "shape"),
        (lambda: Array([[0, 0], [1]]), "real numbers"),
        (lambda: Array([[0, 0], [np.inf, 0]]), "infinite"),
        (lambda: Array([[0, 0], [1, 0], [0, 0]]), "0 and 2"),
    ],
)
def test_bad_geometry_is_refused(make, cause):
    with pytest.raises(SetupError, match=cause):
        make()


def test_positions_are_copied_and_locked():
    positions = np.array([[0.0, 0], [1, 0]])
    array = Array(positions)
    positions[1, 0] = 5
    assert array == Array.ula(2, 1)
    assert not array.positions_m.flags.writeable
