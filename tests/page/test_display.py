"""What the page shows of a healthy service."""

import re

import numpy as np
import pytest

from tests.page.rig import Rig
from tests.support.scenes import snapshots
from tests.support.waiting import wait_for


def shown_range(tab):
    return [
        float(end) for end in re.findall(r"([\d.]+)°", tab.page.get_attribute("#cartesian", "aria-label"))
    ]


def stems(tab):
    """Where the estimate crosses the lower part of the Cartesian plot."""
    return sorted({x for x, y in tab.pixels("cartesian", "ink") if 0.7 < y < 0.8})


def test_sources_health_and_station_are_shown(line, visit):
    tab = visit(line.url)
    tab.until_state("Live")
    assert wait_for(tab.angles_deg) == pytest.approx([88, 92], abs=0.3)
    track, bearing, _, snr, _ = min(wait_for(tab.rows), key=lambda row: row[2])
    assert re.fullmatch(r"T\d+", track)
    assert re.fullmatch(r"30[12]\.\d\d° ± 0\.\d\d°or 11[78]\.\d°", bearing)
    assert tab.page.text_content("th.main") == "Bearing ± error"
    assert float(snr.removesuffix(" dB")) == pytest.approx(10, abs=1.5)
    tab.until_text("#facts", "FitGood")
    tab.until_text("#layout-caption", "10 elements over 4.5 m")
    for canvas, colour in (("polar", "beam"), ("cartesian", "beam"), ("noise-map", "heat")):
        wait_for(lambda: len(tab.pixels(canvas, colour)) > 500)  # noqa: B023

    station = line.service.get("/config")["station"]
    assert "<img" in station
    assert tab.page.text_content("#station") == station
    assert tab.page.locator("#station *").count() == 0
    assert station in tab.page.title()
    assert tab.errors == []


def test_zoom_separates_close_sources(line, visit):
    tab = visit(line.url)
    assert np.ptp(wait_for(lambda: stems(tab))) < 0.04
    fit = tab.page.get_by_role("button", name="Fit to sources")
    # Again if need be: on a loaded machine the feed may be stale for a moment, with nothing to fit.
    lo, hi = wait_for(lambda: fit.click() or shown_range(tab), lambda ends: ends != [0, 180])
    assert 85 < lo < 88 < 92 < hi < 95
    wait_for(lambda: stems(tab), lambda found: found and np.ptp(found) > 0.4)

    tab.page.click("h1")  # the keys need no focus
    tab.page.keyboard.press("ArrowRight")
    assert shown_range(tab)[0] > lo
    tab.page.keyboard.press("0")
    assert shown_range(tab) == [0, 180]
    tab.page.keyboard.press("+")
    lo, hi = shown_range(tab)
    assert hi - lo < 150

    box = tab.page.locator("#cartesian").bounding_box()
    tab.page.mouse.move(box["x"] + 300, box["y"] + 100)
    tab.page.mouse.down()
    tab.page.mouse.move(box["x"] + 400, box["y"] + 100)
    tab.page.mouse.up()
    assert shown_range(tab)[0] < lo - 5
    tab.page.press("#set-heading", "0")  # typing is not zooming
    assert shown_range(tab) != [0, 180]


def test_a_phone_has_no_overflow_and_can_pinch(line, visit):
    tab = visit(
        line.url, 360, 740, color_scheme="dark", has_touch=True, is_mobile=True, device_scale_factor=2
    )
    wait_for(tab.rows)
    assert tab.spilling() == []
    assert tab.page.evaluate("polar.width / polar.clientWidth") == pytest.approx(2, abs=0.01)
    for width in (720, 1160, 1360, 320, 360):
        tab.page.set_viewport_size({"width": width, "height": 740})
        assert tab.spilling() == []

    tab.page.locator("#cartesian").scroll_into_view_if_needed()
    y = tab.page.locator("#cartesian").bounding_box()["y"] + 100
    touch = tab.page.context.new_cdp_session(tab.page)
    for kind, reach in (("touchStart", 30), ("touchMove", 60), ("touchMove", 120)):
        points = [{"x": 190 + side * reach, "y": y} for side in (-1, 1)]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    wait_for(lambda: shown_range(tab), lambda ends: ends[1] - ends[0] < 100)
    assert tab.errors == []


def test_a_circle_with_a_sector_across_zero_and_a_dead_channel(visit):
    turns = 2 * np.pi * np.arange(8) / 8
    samples = snapshots([340], 1000, positions_m=0.5 * np.column_stack([np.cos(turns), np.sin(turns)]))
    samples[:, 3] = 0
    with Rig(samples, "--array", "uca:8:0.5", "--wavelength", 1, "--sector", "300:60") as rig:
        tab = visit(rig.url)
        assert wait_for(tab.angles_deg) == pytest.approx([340], abs=0.5)
        assert shown_range(tab) == [300, 60]
        assert wait_for(lambda: stems(tab))[0] == pytest.approx(0.36, abs=0.02)

        box = tab.page.locator("#polar").bounding_box()
        x, y = np.mean(wait_for(lambda: tab.pixels("polar", "ink")), axis=0) - 0.5
        assert np.degrees(np.arctan2(-y * box["height"], x * box["width"])) == pytest.approx(-20, abs=2)

        tab.until_text("#pose", "For compass bearings, set Heading")
        tab.until_text("#layout-caption", "Dead: 3")
        wait_for(lambda: tab.pixels("layout", "bad"))
        assert tab.errors == []
