"""A client's filter on the frequency of the signals in a band."""

from typing import Annotated, NamedTuple

from fastapi import Depends, Query

from doastream.errors import SetupError
from doastream.formats.text.units import UnitError, quantity, quantity_range
from doastream.runtime.messages import Beam, Estimate, SignalEstimate
from doastream.runtime.solving.merging import merged

_HELP = "With --signals, keep only those that cover this frequency, or touch the range LO:HI."
_WIDTH_HELP = "Keep only the named channel of this width that is centred on `frequency`."
_NO_SIGNALS = "the filter on frequency passes nothing, because the service runs without --signals"
# A carrier is about a kilohertz wide, and no transmitter is exactly on its channel.
_TUNING_ERROR = 5e-6
# Of its width: room for the rounding of the figures that are served.
_CHANNEL_ERROR = 0.01


class Filter(NamedTuple):
    low_hz: float
    high_hz: float
    width_hz: float | None = None
    """Tells a named channel from those that overlap it."""

    @classmethod
    def parse(cls, text: str | None, width: str | None = None) -> "Filter | None":
        """Raises SetupError."""
        if width is not None:
            try:
                return cls(*(quantity(each or "", "Hz") for each in (text, text, width)))
            except UnitError:
                raise SetupError("width is refused: give one such as 12.5kHz, with one frequency") from None
        if text is None:
            return None
        try:
            return cls(*[quantity(text, "Hz")] * 2)
        except UnitError:
            pass
        try:
            return cls(*sorted(quantity_range(text, "Hz")))
        except UnitError:
            raise SetupError("frequency is refused: give one such as 433.92MHz, or a range LO:HI") from None

    @property
    def range_hz(self) -> tuple[float, float]:
        """One frequency is widened by what a transmitter may be off."""
        error_hz = _TUNING_ERROR * self.low_hz * (self.low_hz == self.high_hz)
        return self.low_hz - error_hz, self.high_hz + error_hz

    def passes(self, signal: SignalEstimate) -> bool:
        if self.width_hz is not None:
            misfit_hz = abs(signal.frequency_hz - self.low_hz) + abs(signal.bandwidth_hz - self.width_hz)
            return misfit_hz <= _CHANNEL_ERROR * self.width_hz
        reach_hz = signal.bandwidth_hz / 2
        if self.low_hz == self.high_hz:
            reach_hz = max(reach_hz, _TUNING_ERROR * signal.frequency_hz)
        return self.low_hz - reach_hz <= signal.frequency_hz <= self.high_hz + reach_hz

    def applied_to(self, estimate: Estimate) -> tuple[Estimate, Beam]:
        if estimate.radio is None:
            estimate = estimate._replace(notes=(_NO_SIGNALS,))
        return merged(estimate, [signal for signal in estimate.signals if self.passes(signal)])


async def _asked(
    frequency: Annotated[str | None, Query(description=_HELP)] = None,
    width: Annotated[str | None, Query(description=_WIDTH_HELP)] = None,
) -> Filter | None:
    return Filter.parse(frequency, width)


Wanted = Annotated[Filter | None, Depends(_asked)]
"""A route's parameter."""
