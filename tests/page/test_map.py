"""The page of `doastream locate`, in Chromium."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.page.conftest import STATION
from tests.page.rig import Tab
from tests.support.service import ServiceProcess
from tests.support.stations import PLACES, message, write_lines
from tests.support.waiting import wait_for

CREDIT = "<b>©</b> someone"


class Tiles(BaseHTTPRequestHandler):
    """They go up to zoom 12."""

    is_down = False

    def do_GET(self):
        if self.is_down or int(self.path.split("/")[1]) > 12:
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Type", "image/svg+xml")
        self.end_headers()
        self.wfile.write(b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"/>')

    def log_message(self, *_):
        pass


@pytest.fixture
def results(tmp_path):
    messages = [message("west"), message("south"), message(STATION, PLACES["north"])]
    return write_lines(tmp_path / "results.jsonl", messages)


def centre(tab, selector):
    box = tab.page.locator(selector).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_it_draws_on_a_grid_and_names_stay_text(visit, results):
    with ServiceProcess("locate", results, "--map", "--token", "secret") as service:
        tab = visit(
            f"http://{service.address}/",
            width=390,
            height=600,
            permissions=["clipboard-read", "clipboard-write"],
        )
        page = tab.page
        page.fill("#token", "secret")
        page.press("#token", "Enter")
        tab.until_text("#emitters", "59.36000, 18.1")
        assert STATION in page.locator("#stations .name").all_text_contents()
        assert STATION in page.locator(".mark.station").all_text_contents()
        counts = [page.locator(each).count() for each in ("main img, main b", ".line.bearing", ".ellipse")]
        assert counts == [0, 3, 1]
        assert page.locator(".grid").count() > 3
        assert page.text_content(".leaflet-control-scale").endswith("km")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        west, south = (centre(tab, f'.mark[title="{name}"]') for name in ("west", "south"))
        x, y = centre(tab, ".mark.fix")
        assert west[0] < x < south[0]
        assert y < west[1] < south[1]
        sizes = "all => all.flatMap(each => each.offsetWidth ? [each.offsetWidth, each.offsetHeight] : [])"
        assert min(page.locator("a, button").evaluate_all(sizes)) >= 44
        assert page.get_attribute(".navigate", "href").startswith("geo:59.36000,18.1")
        page.click(".copy")
        assert page.evaluate("navigator.clipboard.readText()") == page.text_content(".place")
        page.locator("#save").scroll_into_view_if_needed()
        page.click("#emitters .name")
        assert page.locator("#map").bounding_box()["y"] > -1
        assert [each for each in tab.errors if "401" not in each] == []
        service.process.kill()
        with page.expect_download() as saving:
            page.click("#save")
        assert len(json.loads(saving.value.path().read_text())["features"]) == 8


def test_tiles_come_from_the_address_that_was_set_and_survive_gaps(browser, results, monkeypatch):
    monkeypatch.setattr(Tiles, "is_down", True)
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as tiles, browser.new_context() as context:
        threading.Thread(target=tiles.serve_forever, args=(0.01,), daemon=True).start()
        site = f"http://127.0.0.1:{tiles.server_port}"
        flags = ("--map", "--tiles", site + "/{z}/{x}/{y}.svg", "--tiles-attribution", CREDIT)
        try:
            with ServiceProcess("locate", results, *flags) as service:
                tab = Tab(context.new_page())
                policy = tab.page.goto(f"http://{service.address}/").headers["content-security-policy"]
                tab.page.wait_for_selector("#no-tiles")
                assert tab.page.text_content("#credit") == CREDIT
                Tiles.is_down = False
                tab.page.wait_for_selector("#no-tiles", state="hidden")
                tab.page.click("#emitters .name")
                all_shown = "tiles => tiles.every(tile => tile.naturalWidth && tile.src.includes('/12/'))"
                wait_for(lambda: tab.page.locator("img.leaflet-tile").evaluate_all(all_shown))
                assert f"img-src 'self' data: {site};" in policy
                assert (tab.page.is_visible("#no-tiles"), tab.crashes) == (False, [])
        finally:
            tiles.shutdown()
