"""Picks the separator that suits the settings."""

from doastream.errors import SetupError
from doastream.separation.base import Mode, Separator
from doastream.separation.radio import RadioSeparator
from doastream.separation.sound import SoundSeparator
from doastream.settings.processing import Settings


def separator_for(
    settings: Settings,
    rate_hz: float | None,
    frequency_hz: float | None = None,
    mode: Mode | None = None,
    *,
    live: bool = True,
) -> Separator:
    """`rate_hz` and `frequency_hz` are the input's. Unless `live`, the separator may look ahead."""
    if not rate_hz:
        raise SetupError("listening needs the sample rate, and the input states none; add ?rate=HZ to it")
    if not settings.band:
        return RadioSeparator(settings, rate_hz, frequency_hz, mode or "fm")
    if mode is not None:
        raise SetupError("--mode is for radio, and --band is for sound; keep one")
    return SoundSeparator(settings, rate_hz, live)
