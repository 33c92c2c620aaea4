"""An array that calibrates itself. benchmarks/accuracy/learning.py runs the same streams at length."""

import copy
import pickle
import zlib
from functools import partial

import numpy as np
import pytest

import doastream
from benchmarks.accuracy import learning
from benchmarks.accuracy.antennas import RING
from benchmarks.accuracy.multipath import street
from benchmarks.support.scenes import draw_covariance
from benchmarks.support.trial import apart, drawn, p90
from doastream import Array, ArrayPosterior, Estimator, Response
from doastream.estimation.auto import compiled
from doastream.formats.arrays.response import encode_response, read_response

GAINS = learning.channels(5, np.random.default_rng(3))
TOUR = [20, 80, 150, 200, 260, 320]


def heard(angle, gains=GAINS, wavelength_m=1.0, array=RING, seed=0):
    rng = np.random.default_rng(zlib.crc32(repr((angle, seed)).encode()))
    R = drawn(array.steering([angle], wavelength_m), 20, np.eye(array.size), 1000, rng)
    return R * np.outer(gains, gains.conj())


def taught(gains=GAINS, **settings):
    estimator = Estimator(RING, 1.0, **settings)
    for angle in TOUR:
        estimator.estimate(heard(angle, gains), 1000)
    return estimator


def test_six_directions_calibrate_a_ring_and_the_bars_hold_throughout():
    found = learning.run(learning.after(None, "ideal ring", 6), 12)
    assert p90(found["on"][:, 6, 0]) < 0.3 < 3 < p90(found["music"])
    assert learning.covered(found["on"]) >= 0.85


def test_what_is_learnt_is_the_channels_gains():
    learnt = taught().learnt
    errors = np.log(learnt.gains / GAINS)
    assert learnt.in_use and learnt.directions == 6 and learnt.coupling is None
    assert np.abs(errors - errors.mean()).max() < 0.01


def test_nothing_is_learnt_if_turned_off_or_after_a_reset():
    off, forgotten = taught(learn_array=False), taught()
    forgotten.reset()
    assert off.learnt is None and forgotten.learnt is None
    assert min(each.estimate(heard(111), 1000).sources[0].std_deg for each in (off, forgotten)) > 1


def test_arbitrary_phases_are_found_and_no_narrow_bar_is_wrong_meanwhile():
    on = learning.run(learning.after(None, "ideal ring", 12, scrambled=True), 3, baselines=False)["on"]
    assert on[:, 12, 0].max() < 0.3
    assert learning.covered(on[:, 2:]) >= 0.85


def test_signals_at_several_wavelengths_share_one_posterior():
    shared, wavelengths = ArrayPosterior(), np.linspace(0.9, 1.1, 7)
    for angle, wavelength_m in zip([*TOUR, 111], wavelengths, strict=True):
        estimator = Estimator(RING, wavelength_m, learn_array=shared)
        (source,) = estimator.estimate(heard(angle, wavelength_m=wavelength_m), 1000).sources
    assert abs(source.angle_deg - 111) < 0.2 and source.std_deg < 0.15


def test_a_scene_that_repeats_is_no_new_evidence_and_takes_no_memory():
    rng = np.random.default_rng(0)
    R = street(partial(RING.steering, wavelength_m=1.0), np.array([70.0]), -10, 0, rng) + np.eye(5)
    on, off, sizes = Estimator(RING, 1.0), Estimator(RING, 1.0, learn_array=False), []
    for _ in range(60):
        window = draw_covariance(R, 1000, rng) * np.outer(GAINS, GAINS.conj())
        assert on.estimate(window, 1000).sources == off.estimate(window, 1000).sources
        sizes.append(len(pickle.dumps(on._posterior.export())))
    assert on.learnt.directions == 1 and not on.learnt.in_use and sizes[-1] == sizes[0]


def test_a_slope_in_a_lines_phases_stays_in_the_error_bar():
    line, gains = Array.ula(6, 0.5), np.exp(1j * np.radians([-14, 3, -11, 15, 2, 19]))
    estimator = Estimator(line, 1.0)
    for angle in [*range(40, 141, 10), 95]:
        (source,) = estimator.estimate(heard(angle, gains, array=line), 1000).sources
    assert 1 < abs(source.angle_deg - 95) < 2.5 * source.std_deg


def test_a_change_of_phases_is_noticed_and_learnt_again():
    estimator, changed = taught(), GAINS * np.exp(1j * np.radians([0, 25, -20, 10, -25]))
    results = [estimator.estimate(heard(angle + 7, changed), 1000) for angle in [*TOUR, 100, 230]]
    assert any("has changed" in note for result in results[:3] for note in result.notes)
    assert estimator.learnt.changes == 1
    assert apart(results[-1].sources[0].angle_deg, 237) < 0.3


def test_a_perfect_array_keeps_bars_at_the_bound():
    estimator = taught(np.ones(5))
    bars = [
        estimator.estimate(heard(angle, np.ones(5)), 1000).sources[0].std_deg for angle in range(5, 360, 15)
    ]
    assert np.median(bars[12:]) < 1.2 * doastream.cramer_rao_bound(RING, 1.0, [0.0], 100.0, 1.0, 1000)[0]


@pytest.mark.skipif(compiled.CORE is None, reason="the core is not built")
def test_the_core_and_numpy_agree_on_a_learnt_array(monkeypatch):
    shared = ArrayPosterior()
    taught(learn_array=shared)
    sources = []
    for core in (compiled.CORE, None):
        monkeypatch.setattr(compiled, "CORE", core)
        estimator = Estimator(RING, 1.0, learn_array=copy.deepcopy(shared))
        sources += estimator.estimate(heard(111), 1000).sources
    assert sources[0].angle_deg == pytest.approx(sources[1].angle_deg, abs=1e-4)
    assert sources[0].std_deg == pytest.approx(sources[1].std_deg, rel=1e-3)


@pytest.mark.parametrize("name", ["table.csv", "table.npz"])
def test_a_responses_own_error_is_stored_and_widens_the_bars(tmp_path, name):
    azimuths = np.arange(0, 360, 15)
    table = Response(azimuths, RING.steering(azimuths, 1.0).T, error_db=-15)
    (tmp_path / name).write_bytes(encode_response(table, name))
    stored = read_response(tmp_path / name)
    bars = [
        Estimator(RING, 1.0, response=response).estimate(heard(40, np.ones(5)), 1000).sources[0].std_deg
        for response in (Response(azimuths, table.values), stored)
    ]
    assert stored.error_db == -15 and bars[1] > 10 * bars[0]


def test_a_fixed_echo_is_not_taken_for_the_array_while_the_source_creeps_on():
    on = learning.run(learning.wall(None, "ideal ring", -25), 15, baselines=False)["on"]
    assert learning.covered(on[:, :60]) >= 0.85


def test_a_posterior_starts_again_when_a_response_replaces_the_ideal_elements():
    shared, azimuths_deg = ArrayPosterior(), np.arange(0, 360, 10)
    taught(learn_array=shared)
    response = Response(azimuths_deg, RING.steering(azimuths_deg, 1.0).T * GAINS)
    result = Estimator(RING, 1.0, response=response, learn_array=shared).estimate(heard(50), 1000)
    assert result.sources[0].angle_deg == pytest.approx(50, abs=0.3)
    assert shared.learnt.directions == 1


def test_new_phases_are_noticed_without_the_core(monkeypatch):
    estimator = taught()
    monkeypatch.setattr(compiled, "CORE", None)
    result = estimator.estimate(heard(50, GAINS * np.exp(1j * np.radians([0, 30, -20, 10, -30]))), 1000)
    assert "the array has changed" in result.notes[0]
