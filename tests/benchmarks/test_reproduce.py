from pathlib import Path

import numpy as np
import pytest

from benchmarks.accuracy.paper.experiments import run_point
from benchmarks.accuracy.paper.readers import on_grid
from benchmarks.accuracy.paper.scoring import NOTHING_FOUND_DEG, pooled, score
from benchmarks.accuracy.paper.tables import coherent_table, sweep_table, with_tables
from benchmarks.support import scenes
from benchmarks.support.outside import as_snapshots
from doastream.estimation.result import Spectrum

TRUTH = np.array([40.0, 44.0])


@pytest.mark.parametrize(
    ("report", "errors", "failures"),
    [
        pytest.param([44.5, 39.0], [-1, 0.5], 0, id="either order"),
        pytest.param([41.0], [1, -3], 1, id="merged"),
        pytest.param([40.0, 120.0], [0, -4], 1, id="one far off"),
        pytest.param([40.0, 46.0], [0, 2], 1, id="half the separation off"),
        pytest.param([40.0, 44.0, 70.0], [0, 0], 1, id="a ghost"),
        pytest.param([np.nan, 44.0], [4, 0], 1, id="not a number"),
        pytest.param([], [NOTHING_FOUND_DEG] * 2, 1, id="nothing"),
    ],
)
def test_each_kind_of_trial(report, errors, failures):
    result = score([report], TRUTH)
    assert result.errors_deg.tolist() == [errors]
    assert result.failures == failures


def test_failures_stay_in_the_rmse_and_the_bias():
    result = score([[41.0, 44.0], [39.0, 44.0], [41.0]], TRUTH)
    assert (result.trials, result.failures) == (3, 1)
    assert result.rmse_deg == pytest.approx([1, 3**0.5])
    assert result.bias_deg == pytest.approx([1 / 3, -1])
    assert pooled(result.rmse_deg) == pytest.approx(2**0.5)


def test_failures_reach_the_tables():
    scene = scenes.paper()
    reports = iter([scene.angles_deg, [90.0], [90.0], scene.angles_deg])
    point = run_point(scene, 500, [lambda R, N: {"scripted": next(reports)}], 4, lambda: None)
    assert sweep_table("N", {500: point}).endswith("| 500 | 0.177 | 0.216 | 1.38 (7.81x) **2** |")
    assert coherent_table(point).endswith("| 2 of 4 |")


def test_on_grid_takes_peaks_and_not_their_neighbours():
    spectrum = Spectrum(np.arange(7.0), np.array([0, 5, 6, 0, 1, 0, 2.0]))
    assert on_grid(spectrum, 2).tolist() == [2, 6]
    assert on_grid(Spectrum(np.arange(7.0), np.zeros(7)), 2).size == 0


def test_the_outside_baseline_sees_the_same_covariance():
    R = scenes.coherent().draw(50, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(as_snapshots(R)), R, atol=1e-12)


def test_tables_are_replaced_and_the_prose_is_kept():
    page = (Path(__file__).parents[2] / "docs/methods/accuracy.md").read_text("utf-8")
    new = {name: f"new {name} table" for name in ("snapshots", "snr", "coherent")}
    updated = with_tables(page, new)
    assert all(table in updated for table in new.values())
    assert with_tables(with_tables(updated, dict.fromkeys(new, "other")), new) == updated
    assert [line for line in page.splitlines() if line.startswith("#") and line not in updated] == []


def test_a_lost_marker_is_an_error_and_eats_no_prose():
    with pytest.raises(ValueError, match="table: a"):
        with_tables("<!-- table: a -->\nprose\n<!-- table: b -->\n<!-- end -->", {"a": "new"})
