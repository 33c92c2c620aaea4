"""Channels and wavefront models, as a check or a calibration names them."""

from collections.abc import Sequence

from doastream.estimation.alignment.evidence import WavefrontModel
from doastream.model.types import Bools


def channel_names(channels: Sequence[int], chosen: Bools) -> str:
    """Such as "input channels 1, 4": numbered as on the receiver, where the cable is."""
    numbers = [str(channel) for channel, flag in zip(channels, chosen, strict=True) if flag]
    return f"input channel{'s' * (len(numbers) > 1)} {', '.join(numbers)}"


def in_words(model: WavefrontModel) -> str:
    """Such as "coupling of about -12 dB and a source about 30 degrees up"."""
    parts = []
    if model.coupling_db is not None:
        parts.append(f"coupling of about {model.coupling_db:.0f} dB")
    if elevation_deg := model.elevation_deg:
        side = "up" if elevation_deg > 0 else "down"
        parts.append(f"a source about {5 * round(abs(elevation_deg) / 5)} degrees {side}")
    return " and ".join(parts)
