from itertools import groupby

import pytest

from doastream.runtime.fit_watch import FitWatch


def watched(goods, step_s):
    watch, fits = FitWatch(), []
    for n, good in enumerate(goods):
        watch.see({"good": good, "causes": [] if good else [f"cause {n}"]}, n * step_s)
        fits.append(watch.fit)
    return fits


@pytest.mark.parametrize("step_s", [0.05, 1.0])
def test_the_verdict_follows_lasting_changes_and_not_single_windows(step_s):
    mostly_good, mostly_bad = [True] * 9 + [False], [False] * 9 + [True]
    fits = watched(20 * mostly_good + 20 * mostly_bad + 100 * [True, False] + 20 * mostly_good, step_s)
    assert [good for good, _ in groupby(fit["good"] for fit in fits)] == [True, False, True]


def test_the_causes_of_a_bad_fit_come_at_once_and_hold_still():
    assert {fit["causes"][0] for fit in watched([False] * 30, 0.5)} == {"cause 0", "cause 20"}
