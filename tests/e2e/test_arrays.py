"""The recipes in docs/guide/connect.md with the real command, and selection and squelch over a real feed."""

import numpy as np
import pytest

from tests.support.kraken import KrakenV1, KrakenV2, circle_samples, v1_frame, v2_packet
from tests.support.manual import recipe
from tests.support.scenes import snapshots
from tests.support.signals import plane_wave, sound

SOUNDDEVICE = """
import pathlib, threading, time, types
import numpy as np

class PortAudioError(Exception):
    pass

def query_devices(device=None, kind=None):
    return {"name": "USB Array", "max_input_channels": 4, "default_samplerate": 48000.0}

def InputStream(*, callback, **_):
    def play():
        while True:
            for block in np.load(pathlib.Path(__file__).with_name("sound.npy")).reshape(-1, 800, 4):
                callback(block, len(block), None, types.SimpleNamespace(input_overflow=False))
                time.sleep(0.02)

    return types.SimpleNamespace(start=threading.Thread(target=play, daemon=True).start, close=lambda **_: 0)
"""


@pytest.mark.parametrize("generation", [KrakenV1, KrakenV2])
def test_kraken_follows_a_retune(start, generation):
    def frames(angle_deg, frequency_hz):
        x = circle_samples(angle_deg, 8192, frequency_hz=frequency_hz)
        if generation is KrakenV2:
            return lambda _: v2_packet(x + 0.1, frequency_hz=frequency_hz)
        return lambda index: v1_frame(x, index=index, frequency_hz=frequency_hz, overdrive=4)

    with generation() as kraken:
        kraken.repeat(frames(70, 433_920_000))
        service = start(*recipe(kraken.scheme, f"127.0.0.1:{kraken.port}"))
        assert len(service.until_angle(70)["sources"]) == 1
        kraken.repeat(frames(200, 600_000_000))
        assert service.until_angle(200)["snapshots"] >= 8192
        clipped = [2] if generation is KrakenV1 else []
        service.until("/status", lambda status: status["feed"]["clipped"] == clipped)


def test_a_sound_card(start, tmp_path, monkeypatch):
    (tmp_path / "sounddevice.py").write_text(SOUNDDEVICE)
    np.save(tmp_path / "sound.npy", sound(61, 2, spacing_m=0.035, rate_hz=16000))
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert start(*recipe("audio")).until_angle(61, 1)["sources"][0]["track_id"]


def test_a_strong_neighbour_neither_takes_over_nor_opens_the_squelch(start, publisher):
    def channel(angle_deg, low_hz):
        return plane_wave(angle_deg, 10_000, 1e5, (low_hz, low_hz + 4000), speed=1e8, centre_hz=1e8)

    flags = "--array ula:6:0.5 --wave-speed 1e8 --offset -20e3 --bandwidth 5e3 --squelch 10"
    service = start("serve", "--input", publisher.url, *flags.split())
    neighbour = 10 * channel(120, -17_000) + snapshots([], 10_000)
    tuned = {"frequency_hz": 1e8, "sample_rate_hz": 1e5, "interval_s": 0.03}

    def is_closed(doa):
        return (doa["state"], doa["sources"]) == ("ok", []) and "squelch is closed" in (doa["detail"] or "")

    with publisher.streaming(neighbour, **tuned):
        service.until("/doa", is_closed)
        assert service.get("/spectrum")["state"] == "ok"
    with publisher.streaming(neighbour + channel(40, -22_000), **tuned):
        assert len(service.until_angle(40)["sources"]) == 1
        service.until("/status", lambda status: (status["feed"]["squelch"] or {}).get("open"))
    with publisher.streaming(neighbour, **tuned):
        service.until("/doa", is_closed)
