import pytest

from doastream import Array
from doastream.offline.listen_choice import Choice, Chooser
from doastream.separation.base import TrackedSource

RING = Array.uca(5, 0.2)


def after(estimates, choice, array=RING):
    """Each estimate gives its tracks' angles by id."""
    chooser = Chooser(choice, array)
    for estimate in estimates:
        chooser.see([TrackedSource(*each) for each in estimate.items()])
    return chooser


@pytest.mark.parametrize(("angle_deg", "track"), [(40, 1), (140, 2), (-320, 1)])
def test_two_that_swap_places_are_told_apart_by_where_they_start(angle_deg, track):
    walk = [{1: 40 + k, 2: 140 - k} for k in range(101)] + [{1: 140, 2: 40}] * 500
    assert after(walk, Choice(angle_deg)).best() == track


def test_failing_that_a_track_that_passes_the_angle_is_taken():
    assert after([{1: 40 + k} for k in range(101)], Choice(120)).best() == 1


def test_a_brief_talker_at_the_angle_beats_a_long_one_beside_it_but_a_blip_does_not():
    assert after([{1: 70}] * 500 + [{1: 70, 2: 50}] * 5, Choice(50)).best() == 2
    assert after([{1: 53}] * 100 + [{1: 53, 2: 50}], Choice(50)).best() == 1


def test_a_line_takes_an_angle_on_either_side():
    assert after([{1: 60, 2: 120}], Choice(300), Array.ula(4, 0.5)).best() == 1


def test_a_live_choice_does_not_flit_between_equals():
    chooser = after([{1: 40, 2: 140}] * 10 + [{2: 140}] * 5, Choice())
    assert (chooser.best(), chooser.best(current=1)) == (2, 1)


@pytest.mark.parametrize(
    ("choice", "ids"), [(Choice(40), [1, 2]), (Choice(track_id=1), [2, 3]), (None, [2, 3])]
)
def test_a_new_track_where_a_silent_one_was_carries_it_on(choice, ids):
    chooser = after([{1: 40, 2: 140}], choice)
    assert sorted(s.track_id for s in chooser.see([TrackedSource(2, 41), TrackedSource(3, 43)])) == ids


@pytest.mark.parametrize(("start_deg", "track"), [(20, 1), (38, 2)])
def test_only_a_walker_may_return_further_on(start_deg, track):
    chooser = after([{1: start_deg}] * 3 + [{1: 40}], Choice(30))
    assert chooser.see([TrackedSource(2, 60)])[0].track_id == track


def test_a_frequency_chooses_within_a_signals_width():
    chooser = Chooser(Choice(frequency_hz=433.93e6), RING)
    chooser.see([TrackedSource(1, 10, None, 433.9e6, 25e3), TrackedSource(2, 10, None, 433.925e6, 12.5e3)])
    assert chooser.best() == 2


def test_the_error_lists_what_there_is():
    chooser = after([{1: 40, 2: 140}], Choice(270))
    assert chooser.best() is None
    assert str(chooser.nothing_found([])) == (
        "no source is within 30 degrees of 270; choose from track 1 at 40 degrees, track 2 at 140 degrees"
    )
