"""One window over all that was heard, conditioned and solved as the service would."""

from typing import NamedTuple

import numpy as np

from doastream.dsp.input_watch import InputWatch
from doastream.dsp.windows.cumulative import Sum
from doastream.errors import InputError
from doastream.formats.events import Block
from doastream.model.types import Complexes, Floats
from doastream.runtime.messages import Estimate
from doastream.runtime.solving.solve_stage import SolveStage
from doastream.settings.processing import Settings


class Heard(NamedTuple):
    covariances: Complexes
    """(bins, M, M), with one bin unless there is a band."""
    snapshots: float
    """Independent ones."""
    wavelengths_m: Floats | None
    frequency_hz: float | None


class Total:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._stage = settings, SolveStage(settings)
        self._sum, self._watch = Sum(settings, judge_dc=False), InputWatch(())
        self.input_channels = self._sum.chain.conditioner.input_channels

    def add(self, block: Block, live: bool) -> None:
        """After a retune a live feed starts afresh, and a recording is refused. Raises DoaError."""
        self._sum.chain.conditioner.check(block.data.shape[1])
        if change := self._watch.see(block, 0.0):
            if not live:
                raise InputError(f"the recording is {change}; use the part before that, with --seconds")
            self.clear()
        self._sum.add(block)

    def interrupt(self) -> None:
        """Samples are missing."""
        self._sum.chain.interrupt()

    def clear(self) -> None:
        self._sum = Sum(self._settings, judge_dc=False)

    def heard(self) -> Heard | None:
        if (window := self._sum.window()) is None:
            return None
        if window.wavelengths_m is not None:
            return Heard(window.covariance, window.snapshots, window.wavelengths_m, None)
        wavelength_m = self._settings.wavelength_m(window.frequency_hz)
        return Heard(
            window.covariance[None],
            window.snapshots,
            None if wavelength_m is None else np.array([wavelength_m]),
            self._settings.selected_hz(window.frequency_hz),
        )

    def solve(self) -> tuple[Estimate, tuple[str, ...]]:
        """Only once something has been heard."""
        window = self._sum.window()
        assert window is not None
        return self._stage.solve_window(window), self._stage.warnings
