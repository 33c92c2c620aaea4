"""Retakes the README's picture of the page, from the `moving` demo. Needs Chromium, and a minute."""

import argparse
import io
import shutil
import time
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.support.service import ServiceProcess

DEMO = ("demo", "--scenario", "moving", "--seed", "1", "--station", "North mast", "--heading", "75")
WATERFALL_S = 57  # the browser's start makes up the minute


def capture(url: str, chromium: str, *, dark: bool) -> bytes:
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        page = browser.new_page(
            viewport={"width": 1360, "height": 1000},
            device_scale_factor=1.5,
            color_scheme="dark" if dark else "light",
        )
        page.goto(url)
        page.locator("#noise-caption", has_text="Magnitude").wait_for()
        above_settings = {
            "x": 0,
            "y": 0,
            "width": 1360,
            "height": page.locator("#settings").bounding_box()["y"],
        }
        return page.screenshot(full_page=True, clip=above_settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "docs/figures/page.png")
    parser.add_argument("--dark", action="store_true")
    args = parser.parse_args()
    if not (chromium := shutil.which("chromium")):
        parser.error("chromium is not on the PATH; install it")
    with ServiceProcess(*DEMO) as service:
        service.until_state("ok")
        time.sleep(WATERFALL_S)
        png = capture(f"http://{service.address}/", chromium, dark=args.dark)
    # A palette makes the file less than half the size.
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture.quantize(256, Image.Quantize.MEDIANCUT, kmeans=1).save(args.output, optimize=True)
    print(f"{args.output}: {args.output.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
