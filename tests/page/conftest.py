import shutil
from contextlib import ExitStack

import numpy as np
import pytest

from tests.page.rig import Rig, Tab
from tests.support.scenes import snapshots
from tests.support.waiting import DEADLINE_S

STATION = '<img src=x onerror="alert(1)"> & <b>roof</b>'
# Otherwise Chromium emulates a graphics card, and starts renderers for each window's unseen address bar.
UNUSED = "WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,SpareRendererForSitePerProcess,PaintHolding"
LEAN = ["--disable-gpu", "--disable-software-rasterizer", f"--disable-features={UNUSED}"]


@pytest.fixture(scope="package")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (path := shutil.which("chromium")):
        pytest.skip("install chromium to test the page")
    playwright.expect.set_options(timeout=1000 * DEADLINE_S)
    with (
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=path, args=LEAN) as browser,
    ):
        yield browser


@pytest.fixture(scope="package")
def shared_line():
    positions_m = np.column_stack([0.5 * np.arange(10), np.zeros(10)])
    samples = snapshots([88, 92], 1000, positions_m=positions_m, snr_db=10)
    flags = ("--array", "ula:10:0.5", "--wavelength", 1, "--heading", 30, "--station", STATION)
    with Rig(samples, *flags, "--stale-after", 1) as rig:
        yield rig


@pytest.fixture
def line(shared_line):
    """Sources at 88 and 92 degrees on a line of ten. What a test changes is put back."""
    shared_line.service.until_state("ok")
    before = shared_line.service.get("/config")
    yield shared_line
    shared_line.start_feed()
    if shared_line.service.get("/config") != before:
        live = ("method", "window", "window_seconds", "noise", "sources", "heading", "sector", "learn_array")
        shared_line.service.patch({name: before[name] for name in live}).raise_for_status()


@pytest.fixture
def visit(browser):
    """Opens a tab. No test may crash a script, or make a request outside the page's own path."""
    opened = []
    with ExitStack() as stack:

        def visit(url, width=1440, height=900, **options):
            context = browser.new_context(viewport={"width": width, "height": height}, **options)
            tab = Tab(stack.enter_context(context).new_page())
            opened.append((tab, url))
            tab.page.goto(url)
            return tab

        yield visit
    for tab, url in opened:
        assert tab.crashes == []
        assert [each for each in tab.urls if not each.startswith(url)] == []
