"""The `audio://` feed: a sound card, through the optional `sounddevice` package."""

import logging
import re
import time
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from doastream.errors import SetupError
from doastream.feeds.backlog import Backlog
from doastream.formats.address import Options
from doastream.formats.feed import Block, FeedItem, Loss, Notice
from doastream.formats.samples.reading import clipped_channels

MAX_CHANNELS = 1024
BLOCK_S = 0.02
SILENCE_S = 2.0
"""A card that delivers nothing for this long is closed and opened again."""

_FULL_SCALE = 1 - 2.0**-15  # the highest 16-bit sample
_ALSA_NUMBER = re.compile(r"hw:\d+")

_log = logging.getLogger(__name__)


def parse_url(url: str) -> tuple[int | str | None, int | None, int | None]:
    """The device, the channel count and the sample rate, where given."""
    name, _, query = url.partition("://")[2].partition("?")
    name, options = unquote(name).strip(), Options.parse(query, ["channels", "rate"])
    device = int(name) if name.isdecimal() and len(name) < 10 else name or None
    return device, options.count("channels", MAX_CHANNELS), options.count("rate", 10**7)


def _sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise SetupError("audio:// needs the sounddevice package; pip install 'doastream[audio]'") from None
    except OSError:
        raise SetupError(
            "audio:// needs the PortAudio library; install it (libportaudio2 on Debian and Ubuntu)"
        ) from None
    return sounddevice


class AudioFeed:
    def __init__(self, url: str, channels: int | None) -> None:
        self._device, asked_channels, rate_hz = parse_url(url)
        self._library = _sounddevice()
        about = self._find()
        self._name, most = about["name"], about["max_input_channels"]
        self._channels = asked_channels or channels or most
        if self._channels > most:
            raise SetupError(
                f"the sound card {self._name!r} has {most} input channel(s), not {self._channels}; "
                + self._choices()
            )
        if asked_channels is None and self._channels < most:
            _log.warning(
                "the sound card %r has %d inputs, and the first %d are taken as the elements; pick "
                "others with --channels (on a ReSpeaker, 1,2,3,4), or confirm these with ?channels=%d",
                *(self._name, most, self._channels, self._channels),
            )
        self._rate_hz = float(rate_hz or about["default_samplerate"])
        self._backlog = Backlog()
        self._stream: Any = None
        self._heard_s = time.monotonic()
        if (problem := self._open()) is not None:
            raise SetupError(problem)

    def _find(self) -> Any:
        try:
            return self._library.query_devices(self._device, "input")
        except (ValueError, self._library.PortAudioError):
            wanted = "is the default" if self._device is None else f"matches {self._device!r}"
            raise SetupError(f"no single audio input {wanted}; {self._choices()}") from None

    def _find_again(self) -> str | None:
        """What went wrong, if anything. A card that is replugged may get another index and ALSA number."""
        try:  # PortAudio lists the devices only as it starts, and sounddevice has no public restart
            with suppress(self._library.PortAudioError):
                self._library._terminate()
            self._library._initialize()
            names = [
                about["name"] if about["max_input_channels"] else ""
                for about in self._library.query_devices()
            ]
        except self._library.PortAudioError as error:
            return f"the sound cards cannot be listed ({error}); check the sound system"
        model = _ALSA_NUMBER.sub("", self._name)
        alike = [index for index, name in enumerate(names) if _ALSA_NUMBER.sub("", name) == model]
        if not (found := [index for index in alike if names[index] == self._name] or alike):
            return f"the sound card {self._name!r} is gone; plug it in again"
        self._device = self._device if self._device in found else found[0]
        return None

    def _choices(self) -> str:
        inputs = [
            f"audio://{index} ({about['name']!r}, {about['max_input_channels']} channels)"
            for index, about in enumerate(self._library.query_devices())
            if about["max_input_channels"]
        ]
        if not inputs:
            return "this machine has none, so plug the card in and check that you may use it"
        return f"choose from {', '.join(inputs)}"

    def _open(self) -> str | None:
        """What went wrong, if anything."""
        try:
            self._stream = self._library.InputStream(
                device=self._device,
                channels=self._channels,
                samplerate=self._rate_hz,
                blocksize=max(1, round(BLOCK_S * self._rate_hz)),
                dtype="float32",
                latency="high",
                callback=self._capture,
            )
            self._stream.start()
        except (ValueError, self._library.PortAudioError) as error:
            self.close()
            return (
                f"cannot record {self._channels} channels at {self._rate_hz:g} Hz from {self._name!r} "
                f"({error}); check that it is plugged in and not in use, or set rate= or channels="
            )
        return None

    def _capture(self, samples: NDArray[np.float32], frames: int, timing: object, status: Any) -> None:
        """Runs on PortAudio's thread, which reuses `samples`."""
        self._heard_s = time.monotonic()
        if status.input_overflow:
            self._backlog.put(
                Loss("gap", "the sound card overflowed and lost samples; lower the machine's load")
            )
        if frames:
            clipped = clipped_channels(samples, _FULL_SCALE)
            self._backlog.put(Block(samples.copy(), sample_rate_hz=self._rate_hz, clipped=clipped))

    def read(self, timeout_s: float) -> FeedItem | None:
        item = self._backlog.get(timeout_s)
        if item is not None or time.monotonic() - self._heard_s < SILENCE_S:
            return item
        self.close()
        problem, self._heard_s = self._find_again() or self._open(), time.monotonic()
        if problem is not None:
            return Notice("disconnected", problem)
        return Notice("restarted", f"the sound card {self._name!r} stopped, and was opened again")

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close(ignore_errors=True)
