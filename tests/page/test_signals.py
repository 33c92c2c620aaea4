"""The band's panel, and following one signal."""

import json
import re

import numpy as np
import pytest

from tests.page.rig import Rig
from tests.support.bands import CENTRE_HZ, RING, Emitter, band
from tests.support.waiting import wait_for

TALKER, BEACON = Emitter(-3e5, 40, 20), Emitter(5e5, 200, 30)
HEADER = {"sample_rate_hz": 2.4e6, "frequency_hz": CENTRE_HZ}
FLAGS = ("--array", json.dumps(RING.positions_m.tolist()), "--heading", 100, "--stale-after", 30)


def test_a_signal_is_followed_through_its_silence_and_let_go(visit):
    both, alone = (band(each, 0.05, np.random.default_rng(1)) for each in ([TALKER, BEACON], [BEACON]))
    with Rig(both, *FLAGS, "--signals", "auto", window=("--window-seconds", 0.1), **HEADER) as rig:
        tab = visit(rig.url, width=320)
        page = tab.page

        def until_angles(*angles_deg):
            wait_for(tab.angles_deg, lambda shown: shown == pytest.approx(angles_deg, abs=2))

        until_angles(40, 200)
        assert [float(row[0][2:]) for row in tab.rows()] == pytest.approx([433.62, 434.42], abs=0.002)
        tab.until_text("#signals", "260°")
        assert page.text_content("#pose") == ""  # no position was given, so none is missed
        tab.until_text("#scope", "the strongest, 434.4")
        assert tab.spilling() == []
        tab.until_text("#input-name", "433.92 MHz")

        width = page.locator("#radio-plot").bounding_box()["width"]
        page.click("#radio-plot", position={"x": 44 + 0.375 * (width - 62), "y": 90})
        until_angles(40)
        wait_for(lambda: tab.pixels("cartesian", "beam"), bool)  # its own, although it is the weaker
        rig.start_feed(alone)
        tab.until_text("#scope", "silent")
        assert tab.rows() == []
        assert re.search(r"(59|60|61)° silent", page.text_content("#signals [aria-pressed=true]"))
        page.reload()
        tab.until_text("#signals [aria-pressed=true]", "silent")
        rig.start_feed()
        until_angles(40)

        page.press("#signals [aria-pressed=true]", "ArrowRight")
        page.keyboard.press("Enter")
        until_angles(200)
        page.keyboard.press("Escape")
        until_angles(40, 200)

        assert page.input_value("#set-signals") == "auto"
        page.fill("#set-signals", "-300k:25k,90k:800k,100k:850k")
        page.keyboard.press("Enter")
        tab.until_text("#signals", "434.020")
        assert page.input_value("#set-signals") == "-300 kHz:25 kHz, 90 kHz:800 kHz, 100 kHz:850 kHz"
        page.click("#signals button:has-text('433.620')")
        wait_for(lambda: page.locator("#sources tbody th small").all_text_contents(), ["433.620"].__eq__)
        assert len(rig.service.get("/doa?frequency=433.62MHz&width=25k")["signals"]) == 1

        page.fill("#set-signals", "off")
        page.keyboard.press("Enter")
        page.locator("#radio").wait_for(state="hidden")
        wait_for(tab.rows, bool)  # the filter has gone too
        assert tab.errors == []
