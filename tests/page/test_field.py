"""Echoes, spread, the noise model and reference, calibration, and a Kraken's gain."""

import json

from tests.support.kraken import KrakenV2, circle_samples
from tests.support.service import ServiceProcess
from tests.support.waiting import wait_for


def rewritten(tab, rewrite):
    """The tab, reloaded so that each message from the service passes through `rewrite`."""
    tab.page.route_web_socket(
        "**/ws/*", lambda ours: ours.connect_to_server().on_message(lambda text: ours.send(rewrite(text)))
    )
    tab.page.reload()
    return tab


def test_an_echo_and_a_spread_source_are_named(line, visit):
    def marked(text):
        doa = json.loads(text)
        if len(doa["sources"]) == 2:
            doa["sources"][0] |= {"track_id": 9, "spread_deg": 4.2}
            doa["sources"][1] |= {"track_id": 2, "echo_of": 0}
        return json.dumps(doa | {"noise_model": "diagonal+isotropic"})

    tab = rewritten(visit(line.url), marked)
    original, echo = wait_for(tab.rows, lambda rows: len(rows) == 2 and rows[0][0] == "T9")
    assert original[1].endswith("spread 4.2°")
    assert echo[1].endswith("echo of T9")
    tab.until_text("#noise-caption", "Model: diagonal+isotropic.")
    wait_for(lambda: tab.pixels("polar", "track-3"), bool)
    assert tab.pixels("polar", "track-2") == []  # the echo wears its original's colour


def test_a_guess_is_named_and_comes_last(line, visit):
    def marked(text):
        doa = json.loads(text)
        for source in doa["sources"][:1]:
            source |= {"track_id": None, "guess": True}
        return json.dumps(doa)

    tab = rewritten(visit(line.url), marked)
    heard, guess = wait_for(tab.rows, lambda rows: len(rows) == 2 and rows[1][0] == "?")
    assert guess[1].endswith("guess")
    assert "guess" not in heard[1]


def test_a_refused_calibration_outlasts_a_reload_and_a_double_click_is_one_order(line, visit):
    tab = visit(line.url)
    reason = line.service.send("POST", "/calibration?angle=60°&seconds=200ms").json()["detail"]
    assert "is refused" not in reason
    tab.until_text("#calibration-refusal", reason[1:40])
    status = line.service.get("/status")
    status["calibration"]["can_undo"] = True
    status["feed"] |= {"frequency_hz": 433.92e6, "gain_db": 29.7}
    tab.page.route("**/status", lambda route: route.fulfill(json=status))
    tab.page.dblclick("#calibration-undo")
    tab.until_text("#calibration-refusal", "nothing to undo")
    assert sum(url.endswith("/undo") for url in tab.urls) == 1
    tab.until_text("#input-name", "433.92 MHz · gain 29.7 dB")


def test_the_header_is_told_only_a_gain_that_the_kraken_took():
    with KrakenV2() as kraken:
        kraken.repeat(lambda k: kraken.frame(circle_samples(70, 2048, seed=k)))
        flags = ("--array", "kraken:0.21", "--method", "music", "--update-rate", 2, "--gain", 30)
        with ServiceProcess("serve", "--input", kraken.tunable_url, *flags) as service:
            service.until("/status", lambda status: status["feed"]["gain_db"] == 29.7)
            kraken.obeys = False
            service.patch({"gain": 10}).raise_for_status()
            service.until("/status", lambda s: s["state"] == "ok" and "29.7 dB, not" in str(s["warnings"]))
            assert service.get("/status")["feed"]["gain_db"] is None


def test_the_buttons_learn_and_forget(line, visit):
    tab = visit(line.url)
    tab.page.click("#learn")
    try:
        tab.until_text("#reference-state", "Learning for 3 s")
        tab.until_text("#reference-state", "In use")
        tab.until_text("#caveat", "noise reference is in use")
        assert tab.page.text_content("#caveat").count("noise reference") == 1
    finally:
        tab.page.click("#forget")
    tab.until_text("#reference-state", "None")
    assert line.service.get("/status")["noise_reference"]["state"] == "none"
