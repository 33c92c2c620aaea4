import numpy as np
import pytest

from doastream import Array
from doastream.errors import InputError
from doastream.estimation.alignment.gains import element_response
from doastream.estimation.alignment.wavefront import wavefront
from doastream.estimation.alignment.wiring import judge_wiring, most_sensitive_angle_deg
from doastream.model.noise import noise_support

ONE = np.ones(1)
LINE, RING = Array.ula(6, 0.4), Array.uca(5, 0.35)


def judge(array, heard, angle_deg):
    return judge_wiring(array, heard[None], ONE, ONE, angle_deg)


def ideal(array, angle_deg):
    return array.steering(angle_deg, 1.0)[:, 0]


@pytest.mark.parametrize("noise", ["diagonal", "band:1", "blocks:2,2,2"])
def test_noise_on_the_support_leaves_the_response_exact(noise):
    rng, support = np.random.default_rng(0), noise_support(noise, 6)
    v = rng.uniform(0.5, 2, 6) * np.exp(2j * np.pi * rng.random(6))
    R = np.outer(v, v.conj()) + 0.1 * (support + np.eye(6))
    ratio = element_response(wavefront(R, support), np.ones(6), support, 1e5) / v
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-5)


@pytest.mark.parametrize("array", [Array.ula(2, 0.4), Array.ula(3, 0.4), LINE, RING])
def test_a_second_source_is_refused(array):
    A, support = array.steering([60, 125], 1.0), np.eye(array.size, dtype=bool)
    R = A * [1, 0.3] @ A.conj().T + 0.01 * support
    with pytest.raises(InputError, match="no single dominant source"):
        element_response(wavefront(R, support), A[:, 0], support, 1e5)


@pytest.mark.parametrize("array", [LINE, RING, Array.uca(8, 0.5), Array.ula(12, 0.5)])
def test_any_wiring_is_mended_for_every_direction(array):
    rng, angle_deg = np.random.default_rng(1), most_sensitive_angle_deg(array, ONE)
    for _ in range(3):
        wired = rng.permutation(array.size)
        heard = ideal(array, angle_deg)[wired] * np.exp(1j * (2 + np.radians(rng.normal(0, 0.5, array.size))))
        wiring = judge(array, heard, angle_deg)
        correction = wiring.corrections[0]
        elsewhere = ideal(array, 151)[wired][list(correction.order)]
        match = abs(np.vdot(elsewhere.conj() if correction.conjugate else elsewhere, ideal(array, 151)))
        assert match == pytest.approx(array.size) or wiring.alternatives


@pytest.mark.parametrize(
    ("array", "angle_deg", "spread_deg"),
    [(Array.ula(4, 0.5), 70, 1000), (LINE, 85, 15), (RING, 20, 1000), (Array.ula(10, 0.5), 80, 40)],
)
def test_an_uncalibrated_array_is_not_mended(array, angle_deg, spread_deg):
    errors = np.radians(np.random.default_rng(2).normal(0, spread_deg, (15, array.size)))
    assert not any(
        judge(array, ideal(array, angle_deg) * np.exp(1j * e), angle_deg).corrections for e in errors
    )


def test_elements_that_share_a_phase_are_named_as_hidden():
    wiring = judge(Array.ula(5, 0.5), ideal(Array.ula(5, 0.5), 60), 60)
    assert (wiring.verdict, [fault.moved for fault in wiring.undetectable]) == ("right", [(0, 4)])
