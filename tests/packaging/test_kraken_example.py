"""examples/kraken.yml, read as Compose reads it, so that this needs no Docker."""

import re
from contextlib import closing

import yaml

from doastream.feeds.open import open_feed
from doastream.runtime.ingest import Ingest
from doastream.settings.processing import Settings
from tests.support.feed_items import until
from tests.support.kraken import KrakenV1, circle_samples

FRAME_SAMPLES = 2**16


def test_it_takes_nothing_from_the_demo_and_uses_whole_frames(root):
    (service,) = yaml.safe_load((root / "examples/kraken.yml").read_text())["services"].values()
    samples = circle_samples(70, FRAME_SAMPLES)
    with KrakenV1() as kraken:
        demo = {"DOASTREAM_WINDOW": "4000", "DOASTREAM_WAVELENGTH": "1", "DOASTREAM_ARRAY": "ula:10:0.5"}
        shell = demo | {"KRAKEN_URL": f"{kraken.tunable_url}&tune=446MHz", "KRAKEN_ARRAY": "kraken:0.21"}
        values = {
            name.removeprefix("DOASTREAM_").lower(): re.sub(
                r"\$\{(\w+).*}", lambda m: shell.get(m[1], ""), text
            )
            for name, text in service["environment"].items()
        }
        assert values.keys() <= Settings.model_fields.keys()
        settings = Settings.model_validate({name: text for name, text in values.items() if text})
        kraken.repeat(lambda index: kraken.frame(samples, index))
        with closing(open_feed(settings.input, channels=settings.input_channels)) as feed:
            ingest = Ingest(settings)
            ingest.handle(until(feed, "block")[-1], 1.0)
    window = ingest.take(1.0)
    assert window.snapshots >= 0.99 * FRAME_SAMPLES
    assert settings.wavelength_m(window.frequency_hz) == 299_792_458 / 446e6
