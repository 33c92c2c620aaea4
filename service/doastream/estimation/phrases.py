"""Words that every estimator uses for a fault, so that nothing has to recognise one by its wording."""

from collections.abc import Sequence
from enum import StrEnum


class Topic(StrEnum):
    """How each of `Fit.causes` begins, for those that a later stage weighs."""

    CALIBRATION = "calibration:"
    ORDER = "channel order:"
    RESPONSE = "response:"


def left_out(channels: Sequence[int]) -> str:
    return f"{_silent(channels)} and {_be(channels)} left out"


def dead_cause(channels: Sequence[int]) -> str:
    return f"dead channel: {left_out(channels)}"


def too_few_left(channels: Sequence[int]) -> str:
    return f"dead channel: {_silent(channels)}, and too few are left for a direction, or too flat a shape"


def out_of_step(channels: Sequence[int]) -> str:
    be = _be(channels)
    return (
        f"{_named(channels)} {be} out of step with the others and {be} left out; "
        "synchronise the receivers, and check that all have the same clock, tuning and cabling"
    )


def on_the_input(channels: Sequence[int], input_channels: Sequence[int]) -> tuple[str, ...]:
    """An estimator counts the array's elements, but the cable to check is numbered on the receiver."""
    if (there := [input_channels[k] for k in channels]) == list(channels):
        return ()
    return (f"the array's {_named(channels)} {_be(channels)} the input's {_named(there)}",)


def unequal_channels(gain_db: float, phase_deg: float) -> str | None:
    """Names only the errors that show in one decimal. None if neither does."""
    sizes = [f"{size:.1f} {unit}" for size, unit in ((gain_db, "dB"), (phase_deg, "degrees")) if size >= 0.05]
    return f"{Topic.CALIBRATION} channels differ by {' and '.join(sizes)} rms" if sizes else None


def _silent(channels: Sequence[int]) -> str:
    return f"{_named(channels)} {'carries' if len(channels) == 1 else 'carry'} no signal"


def _named(channels: Sequence[int]) -> str:
    """A number follows its noun, where it cannot be read as a count."""
    *others, last = map(str, channels)
    return f"channels {', '.join(others)} and {last}" if others else f"channel {last}"


def _be(channels: Sequence[int]) -> str:
    return "is" if len(channels) == 1 else "are"
