"""The work limit and the time budget, on a clock that moves by one second each time it is read."""

import math
import warnings
from itertools import count
from types import SimpleNamespace

import pytest

from doastream import Tuning, WidebandEstimator
from doastream.errors import ConvergenceWarning, SetupError
from doastream.estimation.wideband import model
from doastream.solvers import splitting
from tests.estimation.wideband.test_wideband import CIRCLE, WAVELENGTHS, angles, exact

TRUTH = [40, 160, 280]
STACK = exact(CIRCLE, *zip(TRUTH, [6, 5, 4], strict=True))


@pytest.fixture(autouse=True)
def _ticking(monkeypatch):
    monkeypatch.setattr(splitting, "time", SimpleNamespace(monotonic=count().__next__))


def within(seconds, stack=STACK, **settings):
    estimator = WidebandEstimator(CIRCLE, WAVELENGTHS, tuning=Tuning(time_budget_s=seconds), **settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        result = estimator.estimate(stack, 500)
    assert bool(caught) == (result.solver is not None and result.solver.truncated)
    return result


@pytest.mark.parametrize("compiled", [True, False])
def test_more_time_finds_more_and_only_a_cut_result_says_so(monkeypatch, compiled):
    if not compiled:
        monkeypatch.setattr(model, "_core", None)
    whole, results = within(math.inf), [within(1.5**k) for k in range(16)]
    counts = [len(result.sources) for result in results]
    assert counts == sorted(counts)
    assert (counts[0], counts[-1], results[-1].solver) == (1, 3, None)
    for result in results:
        if result.solver is None:
            assert result.sources == whole.sources
        else:
            assert "time budget" in result.notes[0]
            assert result.fit is None
            assert all(min(abs(angle - true) for true in TRUTH) < 15 for angle in angles(result))


def test_by_default_the_clock_does_not_matter():
    assert WidebandEstimator(CIRCLE, WAVELENGTHS).estimate(STACK, 500).sources == within(math.inf).sources


@pytest.mark.parametrize("build", [{}, {"_core": None}, {"_MOST_COMPILED": 0}], ids=["c", "numpy", "large"])
def test_counted_work_ends_the_search_at_the_same_source_in_any_build(monkeypatch, build):
    for name, value in build.items():
        monkeypatch.setattr(model, name, value)
    estimator = WidebandEstimator(CIRCLE, WAVELENGTHS, tuning=Tuning(work_limit=1e-5))
    with pytest.warns(ConvergenceWarning, match="work limit"):
        result = estimator.estimate(STACK, 500)
    assert result.solver.truncated
    assert angles(result) == pytest.approx([40], abs=15)


def test_a_given_count_is_filled_even_with_no_time():
    result = within(1e-9, sources=3)
    assert result.solver.truncated
    assert sorted(angles(result)) == pytest.approx(TRUTH, abs=15)


def test_the_budget_holds_with_a_dead_channel():
    stack = STACK.copy()
    stack[:, 0] = stack[..., 0] = 0
    assert within(1e-9, stack).solver.truncated


def test_other_methods_take_their_time():
    assert len(within(1e-9, method="music").sources) == 3


def test_a_bare_number_is_no_tuning():
    with pytest.raises(SetupError, match="give a Tuning"):
        WidebandEstimator(CIRCLE, WAVELENGTHS, tuning=0.5)
