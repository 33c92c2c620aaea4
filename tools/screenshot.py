"""Retakes a picture of the page for the docs, from a demo. Needs Chromium, and a minute."""

import argparse
import io
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from tests.support.service import ServiceProcess

DEMO = ("demo", "--seed", "1", "--station", "North mast", "--heading", "75")
FIGURES = Path(__file__).parents[1] / "docs/figures"


def whole_page(page: Page) -> bytes:
    time.sleep(60)  # the waterfall fills
    page.locator("#noise-caption", has_text="Magnitude").wait_for()
    above_settings = {"x": 0, "y": 0, "width": 1360, "height": page.locator("#settings").bounding_box()["y"]}
    return page.screenshot(full_page=True, clip=above_settings)


def signals_panel(page: Page) -> bytes:
    page.set_viewport_size({"width": 800, "height": 600})
    page.click("#signals button:has-text('434.260')")
    page.mouse.move(0, 0)
    time.sleep(30)
    page.locator("#radio-count", has_text="5 signals").wait_for()
    return page.locator("#radio").screenshot()


PICTURES = {"page": ("moving", whole_page), "signals": ("band", signals_panel)}


def capture(url: str, chromium: str, take: Callable[[Page], bytes], *, dark: bool) -> bytes:
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(
            viewport={"width": 1360, "height": 1000},
            device_scale_factor=1.5,
            color_scheme="dark" if dark else "light",
        )
        page.goto(url)
        return take(page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", choices=PICTURES, default="page")
    parser.add_argument("--output", type=Path, help="by default, the picture's file in docs/figures")
    parser.add_argument("--dark", action="store_true")
    args = parser.parse_args()
    if not (chromium := shutil.which("chromium")):
        parser.error("chromium is not on the PATH; install it")
    scenario, take = PICTURES[args.picture]
    args.output = args.output or FIGURES / f"{args.picture}.png"
    with ServiceProcess(*DEMO, "--scenario", scenario) as service:
        service.until_state("ok")
        png = capture(f"http://{service.address}/", chromium, take, dark=args.dark)
    # A palette makes the file less than half the size.
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(256, Image.Quantize.MEDIANCUT, kmeans=1).save(args.output, optimize=True)
    print(f"{args.output}: {args.output.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
