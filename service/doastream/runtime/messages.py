"""What the worker and the API process say to each other, and how it is framed.

The two ends are our own processes on a private socket pair, so pickle is safe. The messages are named
tuples of plain values because those pickle several times faster than dataclasses or arrays do.
Fields ending in `_at` are `time.monotonic()` readings, a clock that all local processes share.
"""

import pickle
import struct
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from doastream.dsp.background import ReferenceState
from doastream.estimation.result import Learnt
from doastream.formats.arrays.calibration import CalibrationTable
from doastream.model.pose import Pose
from doastream.separation.base import Mode
from doastream.settings.processing import Settings
from doastream.solvers.status import SolverStatus

if TYPE_CHECKING:
    from doastream.dsp.windows.window import Window

State = Literal["waiting", "ok", "stale", "calibrating", "error"]
MEASURED = "live "
"""How the name of a calibration begins if the service measured it."""

_LENGTH = struct.Struct("<I")


class Estimate(NamedTuple):
    """One solved window."""

    method: str
    snapshots: float | None
    solve_ms: float
    sources: list[dict[str, Any]]
    """As served."""
    converged: bool | None
    notes: tuple[str, ...]
    angles_deg: bytes
    power: bytes
    """Both float64, left raw until somebody asks for the spectrum."""
    truncated: bool = False
    correlation: dict[str, list[list[float]]] | None = None
    fit: dict[str, Any] | None = None
    noise: bytes = b""
    """The M x M noise covariance as complex128, raw likewise. Empty if the method gives none."""
    noise_model: str | None = None
    signals: tuple["SignalEstimate", ...] = ()
    radio: "BandSpectrum | None" = None
    """Both only with --signals."""
    pose: Pose | None = None
    tuned_hz: float | None = None
    solver: SolverStatus | None = None

    @property
    def detected(self) -> list[dict[str, Any]]:
        """The sources that are not guesses."""
        return [source for source in self.sources if not source["guess"]]

    @property
    def direct(self) -> list[dict[str, Any]]:
        """Those that are not echoes either, whose bearing would lead to a wall."""
        return [source for source in self.detected if source["echo_of"] is None]


class SignalEstimate(NamedTuple):
    """One signal of the band."""

    id: int
    frequency_hz: float
    bandwidth_hz: float
    snr_db: float
    age_s: float
    """From the end of its own window to the newest sample."""
    span_s: float
    estimate: Estimate
    beam: "Beam"
    waiting: bool = False
    """There has been no time to solve it, so its estimate is empty."""


class BandSpectrum(NamedTuple):
    """The band's spectrum, and what became of its signals."""

    low_hz: float
    high_hz: float
    power_db: bytes
    floor_db: bytes
    """Both float32, in even steps."""
    left_out: int
    deferred: int


class Outcome(NamedTuple):
    """How a solve ended, and which data it was about."""

    epoch: int
    """Rises whenever the window is cleared, which voids every earlier outcome."""
    arrived_at: float
    time: float
    """Unix seconds of the newest sample."""
    estimate: Estimate | None
    error: str | None = None
    config_version: int = 1
    beam_follows: bool = False
    clock_s: float = 0.0
    span_s: float = 0.0
    """Both as in its window."""
    bins: int = 1
    """Of a band. Each holds the estimate's snapshots."""

    @classmethod
    def of(cls, window: "Window", estimate: Estimate, config_version: int = 1) -> "Outcome":
        about = (window.epoch, window.arrived_at, window.time)
        bins = 1 if window.wavelengths_m is None else len(window.wavelengths_m)
        return cls(*about, estimate, None, config_version, True, window.clock_s, window.span_s, bins)


class Beam(NamedTuple):
    """The conventional beam of the last outcome's window. It is sent after it, so as not to delay it."""

    angles_deg: bytes = b""
    power: bytes = b""
    """Both float64."""


class Health(NamedTuple):
    """The worker's periodic report. The first one also means that it has started."""

    epoch: int = 0
    state: State = "waiting"
    detail: str | None = None
    """With `state`: why this epoch has no outcome yet."""
    arrived_at: float | None = None
    """When the last usable frame arrived."""
    feed_problem: str | None = None
    """What went wrong with the feed since that frame, if anything."""
    dropped_at: float | None = None
    counters: dict[str, int] | None = None
    last_loss: str | None = None
    snapshots_per_s: float = 0.0
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    wavelength_m: float | None = None
    warnings: tuple[str, ...] = ()
    clipped: tuple[int, ...] = ()
    """Input channels that were overdriven in the last few seconds."""
    squelch: dict[str, Any] | None = None
    """`open`, `level_db`, `floor_db` and `threshold_db`; None without a squelch."""
    sector_deg: tuple[float, float] | None = None
    filling: bool = False
    """The window holds samples, but too few to be solved."""
    compiled: bool | None = None
    levels_db: tuple[float | None, ...] = ()
    """Of each element's input channel, as it arrives."""
    pose: Pose | None = None
    """With --gps, at this moment."""
    learnt: Learnt | None = None
    stored_phases: str | None = None
    """What became of those that were saved or measured earlier."""


class Saved(NamedTuple):
    """What was learnt of the array, packed, by set-up and tuning."""

    learnt: Mapping[str, bytes] = {}


class Fatal(NamedTuple):
    """Why the worker cannot go on."""

    detail: str


class Orders(NamedTuple):
    """What a new worker is told first."""

    settings: Settings
    config_version: int
    first_track_id: int
    reference: ReferenceState = ReferenceState()
    saved: Saved = Saved()


class Change(NamedTuple):
    """Other settings for a running worker."""

    ticket: int
    settings: Settings
    config_version: int
    expires_at: float
    """After this the parent stops waiting, and the change must not be applied."""
    afresh: ReferenceState | None = None
    """If given, all that was learnt is forgotten, and this is the noise reference."""


class Learn(NamedTuple):
    """Has a running worker learn a noise reference."""

    ticket: int
    seconds: float | None
    """None has it forget the one that it holds."""
    expires_at: float


class Measure(NamedTuple):
    """Has a running worker measure a calibration. After the `Answer`, a `CalibrationResult` follows."""

    ticket: int
    angle_deg: float | None
    """None for a splitter."""
    elevation_deg: float | None
    seconds: float
    expires_at: float


class CalibrationResult(NamedTuple):
    """What came of the `Measure` with this ticket. The worker has not put it in force."""

    ticket: int
    calibration: CalibrationTable | None = None
    error_deg: float | None = None
    remark: str | None = None
    """Why there is no calibration, or else any doubt about it."""


class Answer(NamedTuple):
    """To the `Command` with this ticket. It was applied unless it was refused or had expired."""

    ticket: int
    refusal: str | None = None
    expired: bool = False


class Listen(NamedTuple):
    """Tells the worker all the tracks that are listened to, by mode. It has no `Answer`."""

    tracks: Mapping[Mode | None, frozenset[int]] = {}


class Audio(NamedTuple):
    """The next `length` samples of one mode."""

    mode: Mode | None
    rate_hz: float = 0.0
    length: int = 0
    tracks: Mapping[int, bytes] = {}
    """As a WAV holds them. A track that it lacks is silent."""
    dropped_s: float = 0.0
    """Of input that there was no time to separate."""
    refusal: str | None = None


News = Outcome | Beam | Health
Command = Change | Learn | Measure
Delivery = News | Answer | ReferenceState | CalibrationResult | Saved | Audio
Message = Delivery | Fatal


def encode(message: object) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(body)) + body


class Decoder:
    """Cuts a byte stream back into messages."""

    def __init__(self) -> None:
        self._pending = bytearray()

    def feed(self, data: bytes) -> Iterator[Any]:
        pending = self._pending
        pending += data
        while len(pending) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(pending)[0]
            if len(pending) < end:
                return
            message = pickle.loads(pending[_LENGTH.size : end])
            del pending[:end]
            yield message
