from doastream.runtime.messages import Decoder, Estimate, Health, Outcome, encode
from doastream.runtime.state import Latest
from doastream.settings.processing import Settings

ESTIMATE = Estimate("socp", 500, 1.0, [], True, (), b"", b"")


def solved(estimate=ESTIMATE, **settings):
    latest = Latest(Settings(array="ula:3:0.5", stale_after=2, **settings))
    latest.receive(Outcome(0, 10.0, 0.0, estimate), 10.0)
    return latest


def test_a_result_expires_without_any_message():
    latest = solved()
    assert [latest.verdict(now_s).state for now_s in (11.9, 12.1)] == ["ok", "stale"]


def test_a_hung_solver_is_stale_though_data_flows():
    latest = solved()
    latest.receive(Health(arrived_at=13.0), 13.0)
    assert latest.verdict(13.0).state == "stale"


def test_a_low_update_rate_is_not_staleness_but_silence_still_is():
    latest = solved(update_rate=0.1)
    latest.receive(Health(arrived_at=15.0), 15.0)
    assert [latest.verdict(now_s).state for now_s in (15.0, 17.5)] == ["ok", "stale"]


def test_a_solve_that_began_before_the_window_was_cleared_is_void():
    latest = solved()
    latest.receive(Health(epoch=1, arrived_at=10.1), 10.1)
    latest.receive(Outcome(0, 10.05, 0.0, ESTIMATE), 10.2)
    assert (latest.verdict(10.2).state, latest.seq) == ("waiting", 1)


def test_a_failed_solve_replaces_the_result_before_it():
    latest = solved()
    latest.receive(Outcome(0, 10.1, 0.0, None, "all zeros"), 10.1)
    assert latest.verdict(10.1) == ("error", "all zeros")


def test_notes_reach_the_user():
    assert solved(ESTIMATE._replace(notes=("did not converge",))).verdict(10.0) == ("ok", "did not converge")


def test_a_feed_whose_frames_are_all_dropped_says_why():
    latest = Latest(Settings(array="ula:3:0.5"))
    latest.receive(Health(dropped_at=10.0, feed_problem="4 channels"), 10.0)
    assert latest.verdict(10.0) == ("error", "every frame is being dropped: 4 channels")


def test_counters_outlive_the_worker_and_its_result_does_not():
    latest = solved()
    latest.receive(Health(counters={"frames": 5}), 10.0)
    latest.worker_died("killed")
    assert latest.verdict(10.0).state == "error"
    latest.receive(Health(counters={"frames": 2}), 10.5)
    assert (latest.verdict(10.5).state, latest.counters["frames"]) == ("waiting", 7)


def test_messages_survive_any_split_of_the_stream():
    messages = [Health(epoch=3), Outcome(0, 1.0, 2.0, ESTIMATE)]
    decoder, stream = Decoder(), b"".join(map(encode, messages))
    assert [message for byte in stream for message in decoder.feed(bytes([byte]))] == messages


def test_a_closed_squelch_gives_way_to_a_burst_that_is_slow_to_fill_the_window():
    latest, states = solved(ESTIMATE._replace(snapshots=0)), []
    for now_s in (10.1, 11.0, 15.0):
        latest.receive(Health(arrived_at=now_s, filling=True), now_s)
        states.append(latest.verdict(now_s).state)
    assert states == ["ok", "waiting", "waiting"]
