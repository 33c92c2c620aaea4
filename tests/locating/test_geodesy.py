"""The map's helpers, against GeographicLib."""

import numpy as np
import pytest

from doastream.locating import Fix, destination, ellipse_ring
from tests.support.places import go, offset, radii


@pytest.mark.parametrize("start", [(0, 0), (59.35, 18.07), (-45, 179.9), (89.5, -30), (90, 0)])
@pytest.mark.parametrize(("distance_m", "allowed_m"), [(0, 1e-6), (10e3, 0.01), (500e3, 5)])
def test_destination_follows_the_geodesic(start, distance_m, allowed_m):
    for bearing_deg in (0, 37, 90, 200, 315):
        reached = destination(*start, bearing_deg, distance_m)
        assert np.hypot(*offset(reached, go(start, bearing_deg, distance_m))) < allowed_m


def test_a_ring_is_closed_counter_clockwise_and_whole_across_the_date_line():
    fix = Fix(1, 0.0, 65.0, 179.99, 9000.0, 2000.0, 70.0, ("a", "b"), None)
    ring = ellipse_ring(fix)
    assert ring[0] == ring[-1]
    assert [radii(fix, point) for point in ring] == pytest.approx([1] * len(ring), abs=1e-4)
    y, x = np.array(ring).T
    assert np.ptp(x) < 1
    assert x[:-1] @ y[1:] > x[1:] @ y[:-1]
