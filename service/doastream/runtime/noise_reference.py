"""Measures a noise reference, from a recording or from the feed, and drops it when it no longer holds."""

from collections.abc import Iterator
from pathlib import Path

from doastream.dsp.background import MeasuredBackground, Reception, ReferenceState
from doastream.dsp.windows.cumulative import CumulativeWindow
from doastream.errors import DoaError, InputError, SetupError
from doastream.feeds.open import open_recording
from doastream.formats.archive import is_archive
from doastream.formats.feed import Block, Recording
from doastream.model.reference import checked_reference
from doastream.runtime.reference_file import decode_reference
from doastream.separation.base import Samples
from doastream.settings.processing import Settings

# Longer than a Kraken's routine check of its calibration, which takes ten frames of 0.44 s.
_LEAST_PATIENCE_S = 5.0
_BLOCK_SNAPSHOTS = 2**16


def read_reference(settings: Settings, for_input: Recording | None = None) -> MeasuredBackground | None:
    """The download that the settings name, or the recording, conditioned as the input is.

    SetupError if it does not suit.
    """
    if (file := settings.noise_reference) is None:
        return None
    try:
        if is_archive(file):
            background = decode_reference(Path(file).read_bytes(), settings, file)
        else:
            (total := _unsquelched(settings)).read(open_recording([file], channels=settings.input_channels))
            background = _measured(total, file)
    except DoaError as error:
        # The readers speak of the input, which here would point at the wrong file.
        cause = str(error).replace("the input", "the reference")
        raise SetupError(f"--noise-reference {file} cannot be used: {cause}") from error
    if for_input is not None:
        reception = Reception(for_input.channels, for_input.sample_rate_hz, for_input.frequency_hz)
        if mismatch := background.mismatch(reception):
            raise SetupError(
                f"--noise-reference {file} cannot be used: {mismatch}; "
                "record the background with the receiver set as for the input"
            )
    return background


def recorded_reference(settings: Settings) -> Iterator[Samples]:
    """The samples of the recording that the settings name. A download holds none."""
    if (file := settings.noise_reference) is not None and not is_archive(file):
        items = open_recording([file], channels=settings.input_channels).items(_BLOCK_SNAPSHOTS)
        yield from (item.data for item in items if isinstance(item, Block) and item.snapshots is None)


class ReferenceKeeper:
    """Not thread-safe, except that `state` may be read at any time. It is replaced whenever it changes."""

    def __init__(self, state: ReferenceState) -> None:
        self.state = state
        self._total: CumulativeWindow | None = None
        self._since_s: float | None = None
        self._arrived_s: float | None = None
        self._sampled_s = 0.0

    def learn(self, settings: Settings, seconds: float) -> None:
        """From the next block on. A reference that is in use stays so until the new one is ready."""
        self._total, self._since_s, self._sampled_s = _unsquelched(settings), None, 0.0
        self._arrived_s, self.state = None, ReferenceState(self.state.background, seconds)

    def wait(self, now_s: float, patience_s: float) -> None:
        """What comes after a long silence need not be the background that the user meant."""
        self._arrived_s = now_s if self._arrived_s is None else self._arrived_s
        if self._total is not None and now_s - self._arrived_s > (
            limit_s := max(patience_s, _LEAST_PATIENCE_S)
        ):
            self.give_up(f"no data came for {limit_s:g} s; learn it again when the input is running")

    def forget(self) -> None:
        self._total, self.state = None, ReferenceState()

    def drop(self, cause: str) -> None:
        self.give_up(f"{cause}; learn it again")
        if self.state.background is not None:
            trouble = f"the noise reference was dropped: {cause}; learn or record a new one"
            self.state = ReferenceState(trouble=trouble)

    def give_up(self, cause: str) -> None:
        self._total, self.state = None, self.state.given_up(cause)

    def follow(self, reception: Reception) -> None:
        """A reference that states no tuning is held to the first that it meets."""
        if (background := self.state.background) is None or reception == background.reception:
            return
        if mismatch := background.mismatch(reception):
            trouble = f"the noise reference was dropped: {mismatch}; learn or record a new one"
            self.state = ReferenceState(None, self.state.learning_s, trouble)
        elif (known := background.reception.completed_by(reception)) != background.reception:
            self.state = self.state._replace(background=background._replace(reception=known))

    def add(self, block: Block, now_s: float) -> None:
        """Takes a block as it arrived, once the window has found it usable."""
        if self._total is None or self.state.learning_s is None:
            return
        self._since_s, self._arrived_s = now_s if self._since_s is None else self._since_s, now_s
        self._sampled_s += block.length / block.sample_rate_hz if block.sample_rate_hz else 0.0
        try:
            self._total.add(block)
            if max(self._sampled_s, now_s - self._since_s) >= self.state.learning_s:
                self.state = ReferenceState(_measured(self._total, None))
                self._total = None
        except DoaError as error:
            self.give_up(str(error))

    def interrupt(self) -> None:
        """Samples are missing."""
        if self._total is not None:
            self._total.interrupt()


def _unsquelched(settings: Settings) -> CumulativeWindow:
    """A squelch is there to keep out exactly what a reference is made of."""
    return CumulativeWindow(settings.model_copy(update={"squelch": None}))


def _measured(total: CumulativeWindow, file: str | None) -> MeasuredBackground:
    if (window := total.window()) is None:
        raise InputError("it is too short for the selection; record the background for longer")
    elements = total.settings.geometry.size
    over_bins = window.covariance.reshape(-1, elements, elements).sum(axis=0)
    if not over_bins.any():
        raise InputError("it is silent; check that the receiver is running")
    checked_reference(over_bins, window.snapshots, elements)
    return MeasuredBackground(window.covariance, window.snapshots, Reception.of(total.input), file)
