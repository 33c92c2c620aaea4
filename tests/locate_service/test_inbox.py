import json

import pytest

from doastream.locate_service.inbox import Inbox
from doastream.locate_service.situation import why_no_fix
from doastream.settings.locate import LocateSettings
from tests.support.places import error_m
from tests.support.stations import EMITTER, encoded

NOW = 1.8e9
PLACE = (59.3, 18.0)


def inbox_with(**settings):
    return Inbox(LocateSettings(**settings))


def send(inbox, station, at=NOW, *, retained=False, topic=None, place=PLACE, **changes):
    payload = encoded(station, place, **{"time": at} | changes)
    inbox.receive(f"doastream/{topic or station}/doa", payload, retained, at)


def say(inbox, station, online, topic=None):
    payload = json.dumps({"station": station, "online": online}).encode()
    inbox.receive(f"doastream/{topic or station}/status", payload, True, NOW)


def skipped(inbox):
    return {cause: count for cause, count in inbox.skips.counts.items() if count}


@pytest.mark.parametrize(
    ("offset_s", "cause", "words"), [(-7200, "old", "2.0 hours behind"), (30, "future", "30.0 s ahead")]
)
def test_a_wrong_clock_is_named_and_logged_once(caplog, offset_s, cause, words):
    inbox = inbox_with()
    for _ in range(3):
        send(inbox, "north", time=NOW + offset_s)
    batch = inbox.take(NOW)
    (north,) = batch.stations
    assert (batch.reports, skipped(inbox)) == ([], {cause: 3})
    assert (north.state, north.clock_offset_s) == ("skipped", offset_s)
    assert words in north.detail
    assert [words in line and "north" in line for line in caplog.messages] == [True]


def test_ignoring_clocks_dates_by_arrival_but_never_takes_a_retained_result():
    inbox = inbox_with(ignore_clocks=True)
    send(inbox, "north", time=5)
    send(inbox, "west", retained=True)
    assert [each[:2] for each in inbox.take(NOW).reports] == [("north", NOW)]
    assert skipped(inbox) == {"retained": 1}


def test_a_clock_a_little_ahead_does_not_make_bearings_last_longer():
    send(inbox := inbox_with(), "north", time=NOW + 3)
    assert [each.time for each in inbox.take(NOW).reports] == [NOW]
    assert inbox.take(NOW + 6).stations[0].state == "silent"


def test_stations_carry_on_after_our_own_clock_is_set_back():
    send(inbox := inbox_with(), "north")
    inbox.take(NOW)
    inbox.take(NOW - 3600)
    send(inbox, "north", NOW - 3600)
    assert inbox.take(NOW - 3600).stations[0].state == "ok"


def test_a_flood_keeps_its_newest_and_costs_other_stations_nothing():
    send(inbox := inbox_with(), "quiet")
    for k in range(100):
        send(inbox, "loud", NOW + k / 100)
    reports = inbox.take(NOW + 1).reports
    assert [each.time for each in reports] == [NOW, *(NOW + k / 100 for k in range(84, 100))]
    assert skipped(inbox) == {"overload": 84}


def test_past_the_limit_stations_wait_until_one_falls_silent():
    inbox = inbox_with(max_stations=2)
    for name in "abcd":
        send(inbox, name)
    batch = inbox.take(NOW)
    assert ([each.name for each in batch.stations], skipped(inbox)) == (["a", "b"], {"too_many_stations": 2})
    assert "--max-stations" in batch.fault
    send(inbox, "a", NOW + 61)
    assert inbox.take(NOW + 61).withdrawn == ["b"]
    send(inbox, "c", NOW + 61)
    assert [each.station for each in inbox.take(NOW + 61).reports] == ["c"]


def test_an_offline_station_is_withdrawn_until_it_reports_again():
    send(inbox := inbox_with(), "north")
    say(inbox, "north", False)
    batch = inbox.take(NOW)
    assert (batch.withdrawn, batch.reports, batch.stations[0].state) == (["north"], [], "offline")
    send(inbox, "north")
    assert inbox.take(NOW).stations[0].state == "ok"


def test_no_other_topic_speaks_for_a_station():
    send(inbox := inbox_with(), "north")
    send(inbox, "north", topic="west")
    say(inbox, "north", False, topic="west")
    send(inbox, "West roof", topic="west")
    batch = inbox.take(NOW)
    assert ([each.station for each in batch.reports], skipped(inbox)) == (
        ["north", "West roof"],
        {"invalid": 2},
    )


def test_a_long_drive_keeps_a_short_trail_of_the_whole_way():
    inbox = inbox_with()
    for k in range(1000):
        send(inbox, "car", NOW + k, place=(59 + k * 2e-4, 18))
    trail = inbox.take(NOW + 1000).stations[0].trail
    assert 30 <= len(trail) <= 64
    assert (trail[0].time, trail[-1].time) == pytest.approx((NOW, NOW + 1000), abs=40)


def fixes_of(inbox, locator, now_s):
    for report in inbox.take(now_s).reports:
        locator.add(report)
    return locator.fixes(now_s)


def test_drives_sent_at_once_with_their_own_times_are_located():
    inbox, locator = inbox_with(), LocateSettings().locator()
    for now_s, north_deg in ((NOW, 0), (NOW + 2, 0.01)):
        truth = (EMITTER[0] + north_deg, EMITTER[1])
        for k in range(600):
            place = (59.351 + north_deg, 18.075 + k * 1.2e-4)
            send(inbox, "car", now_s, time=now_s - (599 - k) / 3, place=place, emitter=truth)
        (fix,) = fixes_of(inbox, locator, now_s)
        assert (error_m(fix, truth) < 10, fix.semi_major_m < 60) == (True, True)
    assert skipped(inbox).keys() == {"old"}  # those before each drive is seen to be one


def test_late_results_neither_make_a_fix_nor_spoil_one():
    inbox, locator = inbox_with(), LocateSettings().locator()
    for late_s, truth, count in ((60, EMITTER, 0), (0, EMITTER, 1), (30, (59.37, 18.1), 1)):
        for k in range(3):
            for name in ("north", "west"):
                send(inbox, name, time=NOW - late_s + k / 10 - 1, place=None, emitter=truth)
        assert [error_m(fix, EMITTER) < 20 for fix in fixes_of(inbox, locator, NOW)] == [True] * count


def test_a_silent_station_is_explained_by_its_last_words():
    send(inbox := inbox_with(), "north", state="stale", detail="no frames")
    stations = inbox.take(NOW + 60).stations
    assert stations[0].state == "silent"
    assert "north was last heard, its state is 'stale' (no frames)" in why_no_fix(stations)


def test_a_vehicle_that_stops_and_so_loses_its_heading_keeps_its_fix():
    inbox, locator = inbox_with(), LocateSettings().locator()
    for k in range(60):
        stopped = {"sources": [{"bearing_deg": None}]} if k >= 40 else {}
        send(inbox, "car", NOW + 5 * k, place=(59.351, 18.075 + min(k, 40) * 1.7e-3), **stopped)
    (fix,) = fixes_of(inbox, locator, NOW + 295)
    assert (fix.time, error_m(fix, EMITTER) < 10, skipped(inbox)["no_bearing"]) == (NOW + 195, True, 20)


def test_a_wild_position_is_skipped_and_counted_but_a_new_one_is_believed():
    inbox = inbox_with(max_age=20)
    places = [PLACE, PLACE, (59.4, 18.0), PLACE, *[(59.5, 18.0)] * 5]
    for n, place in enumerate(places):
        send(inbox, "car", NOW + n, place=place)
    assert [each[2:4] for each in inbox.take(NOW + 9).reports] == [PLACE] * 3 + [(59.5, 18.0)] * 2
    assert skipped(inbox) == {"wild_position": 4}
