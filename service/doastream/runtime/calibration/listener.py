"""The worker's half of a live calibration: it hears the feed for a while, and gives one reading."""

from typing import NamedTuple

from doastream.errors import DoaError, InputError
from doastream.formats.feed import Block
from doastream.runtime.calibration.measure import calibrate, check_reference
from doastream.runtime.messages import CalibrationResult, Measure
from doastream.runtime.observation import Observation
from doastream.settings.processing import Settings


class _Job(NamedTuple):
    order: Measure
    observation: Observation


class CalibrationListener:
    """Not thread-safe, except that `reading` may be read at any time. It is replaced as each order ends."""

    def __init__(self) -> None:
        self.reading: CalibrationResult | None = None
        self._job: _Job | None = None
        self._since_s: float | None = None
        self._sampled_s = 0.0

    def start(self, settings: Settings, order: Measure) -> None:
        """From the next block on, in place of any earlier order. SetupError if it cannot succeed."""
        check_reference(settings, order.elevation_deg)
        raw = settings.with_calibration(None, None)
        if order.angle_deg is None:  # a splitter's signal is steady, so a squelch would take it for the floor
            raw = raw.model_copy(update={"squelch": None})
        self._job, self._since_s, self._sampled_s = _Job(order, Observation(raw)), None, 0.0

    def add(self, block: Block, now_s: float) -> None:
        """Takes a block as it arrived, once the window has found it usable."""
        if self._job is None:
            return
        order, observation = self._job
        self._since_s = now_s if self._since_s is None else self._since_s
        self._sampled_s += block.length / block.sample_rate_hz if block.sample_rate_hz else 0.0
        try:
            observation.add(block, live=True)
            if max(self._sampled_s, now_s - self._since_s) >= order.seconds:
                self._job, self.reading = None, _reading(order, observation)
        except DoaError as error:
            self.give_up(str(error))

    def interrupt(self) -> None:
        """Samples are missing."""
        if self._job is not None:
            self._job.observation.interrupt()

    def discontinuity(self) -> None:
        """What follows may have other phases than what was heard."""
        if self._since_s is not None:
            self.give_up("the input was retuned, restarted or interrupted meanwhile; calibrate again")

    def give_up(self, cause: str) -> None:
        if self._job is not None:
            self.reading, self._job = CalibrationResult(self._job.order.ticket, remark=cause), None


def _reading(order: Measure, observation: Observation) -> CalibrationResult:
    try:
        return CalibrationResult(order.ticket, *calibrate(observation, order.angle_deg, order.elevation_deg))
    except (ArithmeticError, ValueError) as error:  # a failed measurement must not cost the stream
        if isinstance(error, DoaError):
            raise
        raise InputError(f"the reading could not be worked out ({error!r:.200}); check the input") from error
