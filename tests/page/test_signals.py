"""The band's panel, and following one signal."""

import json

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
        tab = visit(rig.url, width=360)
        page = tab.page

        def until_angles(*angles_deg):
            wait_for(tab.angles_deg, lambda shown: shown == pytest.approx(angles_deg, abs=2))

        until_angles(40, 200)
        assert [float(row[0][2:]) for row in tab.rows()] == pytest.approx([433.62, 434.42], abs=0.002)
        tab.until_text("#signals", "260°")
        assert page.text_content("#pose") == ""  # no position was given, so none is missed
        tab.until_text("#scope", "the strongest, 434.4")
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        width = page.locator("#radio-plot").bounding_box()["width"]
        page.click("#radio-plot", position={"x": 44 + 0.375 * (width - 62), "y": 90})
        until_angles(40)
        wait_for(lambda: tab.pixels("cartesian", "beam"), bool)  # its own, although it is the weaker
        rig.start_feed(alone)
        tab.until_text("#scope", "silent now")
        assert tab.rows() == []
        rig.start_feed()
        until_angles(40)

        page.press("#signals [aria-pressed=true]", "ArrowRight")
        page.keyboard.press("Enter")
        until_angles(200)
        page.keyboard.press("Escape")
        until_angles(40, 200)

        page.keyboard.press("Enter")
        page.fill("#set-signals", "")
        page.keyboard.press("Enter")
        page.locator("#radio").wait_for(state="hidden")
        wait_for(tab.rows, bool)  # the filter has gone too
        assert tab.errors == []
