import pytest

from doastream.runtime.processes.pacing import Pacer

PERIOD_S, STALE_S = 0.05, 2.0


def cycle_s(solve_s, load, period_s=PERIOD_S, running=1.0, span_s=0.0):
    """The steady time from one solve's start to the next, while ingest takes `load` of the time."""
    pacer, now_s = Pacer(period_s, STALE_S, 100.0, 0), 100.0
    for _ in range(5):
        started_at, now_s = now_s, now_s + solve_s
        now_s += pacer.rest_s(started_at, now_s, running * solve_s, load * (now_s - 100), span_s)
    return now_s - started_at


@pytest.mark.parametrize("load", [0, 0.3, 1])
def test_a_quick_solver_keeps_the_beat_at_any_load(load):
    assert cycle_s(0.002, load) == pytest.approx(PERIOD_S)


@pytest.mark.parametrize("period_s", [0, PERIOD_S])
def test_a_slow_solver_never_rests_while_ingest_has_time_to_spare(period_s):
    assert cycle_s(0.1, 0.1, period_s) == pytest.approx(0.1)


@pytest.mark.parametrize("period_s", [0, PERIOD_S])
@pytest.mark.parametrize("solve_s", [0.01, 0.1])
def test_a_slow_solver_leaves_a_saturated_ingest_most_of_the_time(solve_s, period_s):
    assert solve_s / cycle_s(solve_s, 0.9, period_s) < 0.15


@pytest.mark.parametrize(
    ("solve_s", "span_s", "beat_s"),
    [(0.01, 0.5, PERIOD_S), (0.06, 0.5, 0.2), (0.06, 0.2, 0.1), (0.15, 10, 0.25), (0.4, 10, 0.4)],
)
def test_costly_solves_of_overlapping_windows_slow_the_beat(solve_s, span_s, beat_s):
    assert cycle_s(solve_s, 0.1, span_s=span_s) == pytest.approx(beat_s)
    assert cycle_s(solve_s, 0.1, period_s=0, span_s=span_s) == pytest.approx(solve_s)


def test_waiting_for_its_turn_does_not_count_against_the_solver():
    assert cycle_s(0.04, 1, running=0.1) == pytest.approx(PERIOD_S)


def test_on_a_crowded_machine_it_yields_to_an_ingest_that_gets_little_time():
    assert 0.03 / cycle_s(0.1, 0.2, running=0.3) < 0.15
    assert cycle_s(0.1, 0.02, running=0.3) == pytest.approx(0.1)


def test_it_yields_more_as_the_load_grows():
    assert cycle_s(0.1, 0.4) < cycle_s(0.1, 0.55) < cycle_s(0.1, 0.6) < cycle_s(0.1, 0.8)


@pytest.mark.parametrize("solve_s", [0.2, 0.5, 0.9])
def test_yielding_never_lets_a_result_go_stale(solve_s):
    assert cycle_s(solve_s, 1) + solve_s < STALE_S


def test_lost_beats_are_not_made_up_and_a_restart_begins_a_new_beat():
    pacer = Pacer(PERIOD_S, STALE_S, 100.0, 0)
    pacer.rest_s(100.0, 100.01, 0.01, 0)
    assert pacer.rest_s(105.0, 105.01, 0.01, 0) == pytest.approx(0.04)
    pacer.restart()
    assert pacer.rest_s(105.02, 105.03, 0.01, 0) == pytest.approx(0.04)
