"""A channel whose samples lag the others' is named and left out."""

import numpy as np
import pytest

from doastream import Array, Estimator
from doastream.estimation.auto.out_of_step import Suspects
from doastream.estimation.auto.sample import Sample

RING, LINE = Array.uca(5, 0.3), Array.ula(6, 0.5)
N = 2000


def samples(array, angles_deg, snr_db):
    draws = np.random.default_rng(0).normal(size=(N, array.size + len(angles_deg), 2)) @ [1, 1j]
    waves = draws[:, array.size :] @ array.steering(angles_deg, 1.0).T
    return 10 ** (snr_db / 20) * waves + draws[:, : array.size]


def estimate(array, x):
    return Estimator(array, 1.0).estimate(x.T @ x.conj() / N, N)


@pytest.mark.parametrize(
    ("array", "angles_deg", "snr_db", "lags"),
    [
        (RING, [63], 20, {2: 10}),
        (RING, [63], 0, {0: 1}),
        (RING, [63, 200], 20, {4: -300}),
        (LINE, [60, 110], 10, {0: 1}),
        (LINE, [60], 10, {1: 3, 4: 7}),
    ],
)
def test_it_is_named_and_the_bearings_hold(array, angles_deg, snr_db, lags):
    x = samples(array, angles_deg, snr_db)
    for channel, lag in lags.items():
        x[:, channel] = np.roll(x[:, channel], lag)
    result = estimate(array, x)
    assert sorted(source.angle_deg for source in result.sources) == pytest.approx(angles_deg, abs=1.5)
    assert (result.fit.good, result.fit.dead_channels) == (False, tuple(lags))
    for said in (result.notes, result.fit.causes):
        assert f"{' and '.join(map(str, lags))} {'are' if len(lags) > 1 else 'is'} out of step" in said[0]
        assert not any("no signal" in sentence for sentence in said)


def test_a_merely_noisy_channel_stays():
    x = samples(RING, [63], 0)
    x[:, 1] += 2 * np.random.default_rng(1).normal(size=(N, 2)) @ [1, 1j]
    assert estimate(RING, x).fit.dead_channels == ()


def test_an_element_in_a_masts_shadow_is_no_suspect():
    b = RING.steering([63], 1.0)[:, 0] * 10 ** (np.array([1, 0, -6, -1, 2]) / 20)
    shadowed = np.outer(b, b.conj()) + np.eye(5)
    lagging = shadowed + np.diag([0, 0, 0.75, 0, 0])
    suspects = [Suspects(Sample(R, N), (0, 1, 2, 3, 4)).channels for R in (shadowed, lagging)]
    assert suspects == [(), (2,)]
