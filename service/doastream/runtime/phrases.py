"""Channels and explanations, as a check or a calibration names them."""

from collections.abc import Sequence

from doastream.estimation.alignment.evidence import Explanation
from doastream.model.types import Bools


def channel_names(channels: Sequence[int], chosen: Bools) -> str:
    """Such as "input channels 1, 4": numbered as on the receiver, where the cable is."""
    numbers = [str(channel) for channel, flag in zip(channels, chosen, strict=True) if flag]
    return f"input channel{'s' * (len(numbers) > 1)} {', '.join(numbers)}"


def in_words(explanation: Explanation) -> str:
    """Such as "coupling of about -12 dB and a source about 30 degrees up"."""
    parts = []
    if explanation.coupling_db is not None:
        parts.append(f"coupling of about {explanation.coupling_db:.0f} dB")
    if height_deg := explanation.elevation_deg:
        parts.append(
            f"a source about {5 * round(abs(height_deg) / 5)} degrees {'up' if height_deg > 0 else 'down'}"
        )
    return " and ".join(parts)
