"""Old directions never look current, and the page recovers by itself."""

from contextlib import closing

import pytest

from tests.page.relay import Relay
from tests.support.waiting import wait_for

_SET_HIDDEN = """hidden => {
  Object.defineProperty(document, "hidden", { value: hidden, configurable: true });
  document.dispatchEvent(new Event("visibilitychange"));
}"""


def assert_withdrawn(tab, word):
    tab.until_state(word)
    assert tab.rows() == []
    assert tab.page.locator("#polar-box .veil").is_visible()
    assert tab.page.title().startswith(word)
    wait_for(lambda: tab.pixels("cartesian", "ink") == [])


def test_a_stale_feed_withdraws_the_directions_and_keeps_their_history(line, visit):
    track_id = line.service.until("/history", lambda h: h["results"] and h["results"][-1]["sources"])
    colour = f"track-{track_id['results'][-1]['sources'][0]['track_id'] % 6}"
    tab = visit(line.url)
    wait_for(tab.rows)
    line.stop_feed()
    assert_withdrawn(tab, "Stale")
    tab.until_text("#state-detail", "No data has arrived")

    # A page opened now has heard no result, so its tracks can only be from /history.
    tab.page.reload()
    assert_withdrawn(tab, "Stale")
    wait_for(lambda: tab.pixels("waterfall", colour))
    line.start_feed()
    wait_for(tab.rows)
    assert tab.errors == []


@pytest.mark.parametrize("fault", ["refuse", "silence"])
def test_it_reconnects_through_a_proxy_at_a_sub_path(line, visit, fault):
    with closing(Relay(line.service.address)) as relay:
        tab = visit(relay.url)
        wait_for(tab.rows)
        relay.fault = fault
        if fault == "refuse":
            relay.hang_up()
        assert_withdrawn(tab, "Disconnected")
        assert tab.page.get_by_label("Method").is_disabled()
        relay.fault = None
        relay.hang_up()
        wait_for(tab.rows)


def test_a_dead_socket_is_noticed_while_requests_still_work(line, visit):
    line.stop_feed()
    with closing(Relay(line.service.address)) as relay:
        tab = visit(relay.url)
        tab.until_state("Stale")
        relay.fault = "mute sockets"
        line.start_feed()
        assert_withdrawn(tab, "Disconnected")


def test_a_direction_is_not_live_while_a_new_connection_hangs(line, visit):
    tab = visit(line.url)
    wait_for(tab.rows)
    tab.page.route("**/array", lambda _: None)
    line.service.patch({"sector": "60:120"}).raise_for_status()
    assert_withdrawn(tab, "Connecting")  # not "Disconnected", which comes only when the request times out


def test_a_hidden_page_lets_go_of_the_service(line, visit):
    tab = visit(line.url)
    wait_for(tab.rows)
    assert any("ws/spectrum?rate=" in url for url in tab.urls)
    tab.page.evaluate(_SET_HIDDEN, True)
    assert tab.rows() == []
    line.service.until("/status", lambda status: status["clients"] == 0)
    tab.page.evaluate(_SET_HIDDEN, False)
    wait_for(tab.rows)
