"""What a window hands to the solver: its covariance, and which data that describes."""

from typing import NamedTuple

from doastream.dsp.background import MeasuredBackground
from doastream.dsp.signals.scanner import Survey
from doastream.estimation.result import Source
from doastream.model.cells import Cells
from doastream.model.trail import Placed
from doastream.model.types import Complexes, Floats


class Window(NamedTuple):
    covariance: Complexes
    """(M, M), or for a band (bins, M, M)."""
    snapshots: int
    """The effective number of independent ones. 0 means that the squelch is closed."""
    frequency_hz: float | None
    """The input's centre frequency: 0 for real samples that state none."""
    epoch: int = 0
    arrived_at: float = 0.0
    time: float = 0.0
    clock_s: float = 0.0
    """The newest sample's time on the epoch's `DataClock`."""
    span_s: float = 0.0
    unweighted: Complexes | None = None
    wavelengths_m: Floats | None = None
    """Both only for a band."""
    retunes: int = 0
    """Rises when the receiver is retuned or restarts. Unlike the epoch, it outlasts a pause."""
    cells: Cells | None = None
    """Only for a band."""
    notes: tuple[str, ...] = ()
    """What was done to the samples that the user should know of."""
    background: MeasuredBackground | None = None
    """The noise reference to solve it against."""
    survey: Survey | None = None
    """With --signals, a window for each signal. The covariance above is then empty."""
    placed: Placed | None = None
    """That of its newest block."""
    clipped: bool = False
    """Whether the receiver clipped during it, or shortly before."""
    expected: tuple[Source, ...] = ()
    """For a band, where the tracks of earlier windows are."""
    freshly_calibrated: bool = False
    """Whether the calibration was measured since the last retune or restart."""
