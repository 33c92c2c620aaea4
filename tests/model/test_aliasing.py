import re

import pytest

from doastream import AliasingWarning, Array, Estimator


@pytest.mark.parametrize(
    ("array", "noise"),
    [
        (Array.ula(4, 0.94), "diagonal"),
        (Array.ula(10, 0.52), "band:1"),
        (Array.ula(4, 0.5), "band:2"),  # only the longest baseline is left
        (Array([[0, 0], [0, 1], [0, 2]]), "diagonal"),
        (Array.uca(4, 0.71), "diagonal"),
    ],
)
def test_the_warning_names_a_sector_that_is_safe(array, noise):
    with pytest.warns(AliasingWarning) as caught:
        Estimator(array, 1.0, noise)
    low, high = map(float, re.search(r"sector (\S+):(\S+) is safe", str(caught[0].message)).groups())
    assert high - low > 30
    assert Estimator(array, 1.0, noise, sector_deg=(low, high)).warnings == ()


def test_a_line_is_safe_out_to_the_textbook_angle():
    with pytest.warns(AliasingWarning, match="60:120"):
        Estimator(Array.ula(5, 1.0), 1.0)


@pytest.mark.parametrize(
    "array",
    [
        Array.ula(10, 0.5),
        Array.ula(4, 0.1),
        Array.uca(5, 0.4),
        Array.uca(6, 0.03),
        Array.uca(16, 1.2),
        Array.ula(2, 0.5),
        Array.ula(4, 0.49),
        Array.uca(5, 0.43),
        Array.uca(8, 0.485),
    ],
)
def test_sound_spacings_are_not_warned_about(array):
    assert Estimator(array, 1.0).warnings == ()


def test_a_lobe_that_is_nearly_a_grating_lobe_is_warned_of():
    ring, wavelength_m = Array.uca(5, 1.5), 299_792_458 / 433e6
    with pytest.warns(AliasingWarning, match="a lobe of 0.97") as caught:
        Estimator(ring, wavelength_m, method="music", sources=1)
    pair = re.search(r"(\d+) and (\d+) degrees", str(caught[0].message)).groups()
    a, b = ring.steering(list(map(float, pair)), wavelength_m).T
    assert abs(a.conj() @ b) / 5 > 0.95
    assert Estimator(ring, wavelength_m, method="music", sources=1, sector_deg=(0, 20)).warnings == ()
