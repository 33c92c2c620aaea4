"""What the map apps are told of doubtful bearings and of echoes and guesses."""

import pytest

from doastream import Array
from doastream.api.map_apps import MapReading, lobes_db, trust
from doastream.runtime.messages import Estimate

RING = Array.uca(5, 0.3)


def source(angle_deg, std_deg):
    return {
        "angle_deg": angle_deg,
        "power_db": 0.0,
        "std_deg": std_deg,
        "elevation_deg": None,
        "echo_of": None,
        "guess": False,
    }


def estimate(*sources):
    return Estimate("auto", 1000, 1.0, list(sources), None, (), b"", b"")


def confidence_db(std_deg, misfit):
    fit = {"good": misfit < 3, "misfit": misfit}
    spectrum_db = lobes_db(estimate(source(63, std_deg)), RING)
    return MapReading(0, 0, spectrum_db=spectrum_db, trust=trust(std_deg, fit)).confidence_db


def test_confidence_falls_with_the_error_bar_and_the_fit():
    assert confidence_db(0.2, 1.1) == pytest.approx(21.5, abs=0.2)
    assert confidence_db(0.2, 10) == pytest.approx(confidence_db(0.2, 1.1) / 2)
    assert confidence_db(10, 1.1) < confidence_db(3, 1.1) / 2
    assert confidence_db(12, 2000) < 1.5  # typical of random channel phases
    assert confidence_db(180, 1e6) >= 0.01


@pytest.mark.parametrize("mark", [{"echo_of": 0}, {"guess": True}])
def test_an_echo_or_a_guess_has_no_lobe(mark):
    both = estimate(source(63, 1), source(200, 1) | mark)
    assert both.direct == both.sources[:1]
    assert lobes_db(both, RING)[[63, 200]] == pytest.approx([40, 0])


def test_a_tilted_plane_has_a_lobe_for_the_mirror_image():
    slope = Array([[0, 0, 0], [1, 0, 0], [0, 1, 1]])  # its mirror swaps y and z
    raised = source(0, 1) | {"elevation_deg": 40}
    assert lobes_db(estimate(raised), slope)[[0, 40, 320]] == pytest.approx([40, 39, 0])
