"""The shapes of the API's answers, for OpenAPI. Results are encoded in `bodies`, without validation."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from doastream.model.pose import HeadingSource
from doastream.runtime.messages import State

_PROBLEMS = {
    401: "The token is missing or wrong",
    403: "The Origin or Host is not allowed, or the service is read-only",
    404: "There is none",
    413: "The body is too large",
    422: "Refused, and nothing was changed",
    503: "The worker is down or did not answer, and nothing was changed",
}


class _Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


class Source(_Schema):
    angle_deg: float
    """Counter-clockwise from +x, pointing at the source; on a line, from its axis."""
    power_db: float
    """10 log10 of the power at one element, in the samples' own units."""
    std_deg: float | None
    """The angle's standard error, at most 180. Only `auto` gives one."""
    snr_db: float | None
    """The power over the mean noise at one element, if that was estimated."""
    bearing_deg: float | None
    """The compass bearing, if the heading is known. A line that is not level gives none."""
    mirror_bearing_deg: float | None
    """That of the mirror image, on a line or a plane that is not level."""
    track_id: int | None
    """Stays with the source, and is never reused. Null for a whole recording."""
    smoothed_deg: float | None
    """The track's angle at the newest sample."""
    smoothed_bearing_deg: float | None
    """The same as a bearing."""
    rate_deg_s: float | None
    """Counter-clockwise, less the station's own turning. Null until the track has two windows of data."""
    elevation_deg: float | None
    """Up from the x-y plane. Null on a line, and from the methods that search one angle."""
    elevation_std_deg: float | None
    """The elevation's standard error."""
    smoothed_elevation_deg: float | None
    """The track's elevation."""
    spread_deg: float | None
    """The standard deviation, in angle, of a source that is not a point."""
    echo_of: int | None
    """The index in `sources` of the stronger source that this one copies."""
    frequency_hz: float | None
    """With --signals, that of the signal that it was heard on."""
    bandwidth_hz: float | None
    """With --signals, that of the signal that it was heard on."""
    signal_id: int | None
    """With --signals, that of the signal that it was heard on."""
    guess: bool
    """Whether it is listed only to make up --sources. A guess has no track."""


class Signal(_Schema):
    id: int
    """Stays with the signal through a minute of silence. Counting starts again after a retune."""
    frequency_hz: float
    """Its centre."""
    bandwidth_hz: float
    """The width that holds 99% of its power, or the width that was named."""
    snr_db: float
    """Its level over the noise floor within that width, while it is on."""
    age_s: float
    """Seconds from the end of its own window to `time`."""
    waiting: bool
    """Whether it has no directions, for lack of time."""
    latitude_deg: float | None
    """As in `/doa`, for its own window."""
    longitude_deg: float | None
    """As in `/doa`, for its own window."""
    heading_deg: float | None
    """As in `/doa`, for its own window."""
    heading_std_deg: float | None
    """As in `/doa`, for its own window."""
    snapshots: int
    """As in `/doa`, for its own window."""
    fit_good: bool | None
    """Whether its data fit."""
    detail: str | None
    """As in `/doa`, for its own window."""
    angles_deg: list[float]
    """Those of its sources, without echoes or guesses."""


class Radio(_Schema):
    low_hz: float
    """An edge of the band."""
    high_hz: float
    """An edge of the band."""
    power_db: list[float]
    """In even steps between the edges, each its strongest bin."""
    floor_db: list[float]
    """The noise floor on the same steps."""
    signals: list[Signal]
    """All of them, whatever the filter."""


class Correlation(_Schema):
    """Entry [i][j] is the mean of s_i conj(s_j) over both amplitudes, in the order of `sources`."""

    magnitude: list[list[float]]
    """From 0 to 1."""
    phase_deg: list[list[float]]
    """Its phase."""


class Event(_Schema):
    """One transmission or utterance. From `time` on, the fields are those of its clearest recent window."""

    id: int
    """Rises with each event, also across a restart."""
    start: float
    """Unix seconds."""
    end: float
    """The same. While it is open, when it was heard last."""
    open: bool
    """Whether it is still being heard."""
    time: float
    """When the direction and the position were measured."""
    angle_deg: float
    """As in a source."""
    bearing_deg: float | None
    """As in a source."""
    std_deg: float | None
    """As in a source."""
    frequency_hz: float | None
    """The signal's, or else the tuned one."""
    bandwidth_hz: float | None
    """As in a source."""
    snr_db: float | None
    """As in a source."""
    power_db: float | None
    """As in a source."""
    elevation_deg: float | None
    """As in a source."""
    mirror_bearing_deg: float | None
    """As in a source."""
    track_id: int | None
    """As in a source."""
    station: str | None
    """As in `/doa`."""
    latitude: float | None
    """The station's, in degrees."""
    longitude: float | None
    """The station's, in degrees."""
    heading_deg: float | None
    """As in `/doa`."""
    heading_std_deg: float | None
    """As in `/doa`."""


class Events(_Schema):
    events: list[Event]
    """At most `limit`."""
    next: str | None
    """The relative URL of the page of earlier ones, if there are any."""


class EventHistogram(_Schema):
    since: float
    """Unix seconds."""
    until: float
    """Unix seconds."""
    of: Literal["bearing", "angle"]
    """Which direction is binned."""
    counts: list[list[int]]
    """For each of 168 even steps of time, the events that were on in each 3 degrees from 0."""


class Fit(_Schema):
    good: bool
    """Whether the data fit the declared array and noise."""
    misfit: float | None
    """What the model leaves unexplained, over what sampling would leave: about 1 if it is right."""
    coupling_db: float | None
    """The level at which an element hears its nearest neighbour, if the data show coupling."""


class FitStatus(Fit):
    """Judged over the last few seconds."""

    gain_error_db: float | None
    """The elements' rms error, if the data show one."""
    phase_error_deg: float | None
    """The elements' rms error, if the data show one."""
    dead_channels: list[int]
    """Channels left out, as dead or out of step."""
    causes: list[str]
    """What to check, likeliest first. Empty if the fit is good."""


class Learnt(_Schema):
    directions: int
    """How many different directions it rests on."""
    in_use: bool
    """False while what was heard allows quite different arrays."""
    angle_std_deg: float
    """The rms error that the remaining doubt gives a direction."""
    gain_db: list[float]
    """Of each element, about their mean."""
    gain_std_db: list[float]
    """Their standard errors."""
    phase_deg: list[float]
    """Of each element, about their mean."""
    phase_std_deg: list[float]
    """Their standard errors."""
    coupling_db: float | None
    """As in `fit`."""
    changes: int
    """How often the array was seen to change."""
    advice: str
    """What would help."""


class Readiness(_Schema):
    state: State
    """`waiting`, `ok`, `stale`, `calibrating` or `error`."""
    detail: str | None
    """What is wrong and what to check. Under `ok`, anything that limits the result."""


class Doa(Readiness):
    """Unless the state is `ok`, the sources, fit, spectra and matrices are empty or null."""

    seq: int
    """Results since the service started."""
    config_version: int
    """That of the settings behind the last result, or else of those in force."""
    station: str | None
    """As set with --station."""
    time: float | None
    """Unix seconds of the newest sample, by the sender's clock or else its arrival."""
    age_s: float | None
    """Seconds since that sample arrived."""
    latitude_deg: float | None
    """The array's position at the window's middle."""
    longitude_deg: float | None
    """The array's position at the window's middle."""
    heading_deg: float | None
    """The compass direction of its +x axis at that time."""
    heading_std_deg: float | None
    """The heading's standard error, which adds to each bearing's. Null for --heading alone."""
    heading_source: HeadingSource | None
    """`compass`, `magnetic`, `course`, `held`, `fixed` or `recorded`."""
    pose_detail: str | None
    """Why there is no position or no heading."""
    tuned_hz: float | None
    """The selected frequency. Null with --band or --signals, and before the first result."""
    method: str
    """The method's name."""
    snapshots: int | None
    """The independent snapshots behind the last result."""
    solve_ms: float | None
    """The time that it took."""
    converged: bool | None
    """Whether the solver met its optimality conditions, if it solves a program."""
    truncated: bool | None
    """Whether the time budget or the work limit cut the solve short."""
    fit: Fit | None
    """Of this window alone, if a model was fitted."""
    noise_model: str | None
    """The noise that was fitted, such as `band:1`, `diagonal+isotropic` or `reference`."""
    sources: list[Source]
    """Strongest first."""
    correlation: Correlation | None
    """Between the sources, if the method estimates it."""
    signals: list[Signal] | None
    """With --signals, from the lowest frequency up. `snapshots`, `fit`, `noise_model` and the spectra are
    then those of the strongest source's signal."""
    learnt: Learnt | None = None
    """Only from `estimate --json`. The service has it in `/calibration`."""


class Spectrum(_Schema):
    angles_deg: list[float]
    """The grid."""
    power: list[float]
    """Linear, in the samples' own units squared."""


class DoaWithSpectrum(Doa):
    spectrum: Spectrum
    """The method's own."""
    beam: Spectrum
    """The conventional beam of the same window, on a coarse grid."""
    radio: Radio | None
    """With --signals, the spectrum over frequency."""


class HistoryEntry(_Schema):
    seq: int
    """As in `/doa`."""
    time: float | None
    """Null unless the state is `ok`."""
    age_s: float
    """As in `/doa`."""
    state: State
    """As in `/doa`."""
    config_version: int
    """As in `/doa`."""
    sources: list[Source]
    """As in `/doa`."""
    beam_db: list[float]
    """On `angles_deg`, from 0 at its own peak down to -60."""


class History(_Schema):
    angles_deg: list[float]
    """The beam's grid."""
    results: list[HistoryEntry]
    """Oldest first."""


class ArrayLayout(_Schema):
    positions_m: list[tuple[float, float]] | list[tuple[float, float, float]]
    """[x, y] or [x, y, z] for each element."""
    axis_deg: float | None
    """The direction of the line that the elements lie on, if they do; 0 for a line that is not level."""
    mirror_deg: float | None
    """For a line or an upright plane, the angle whose two sides look the same."""
    level: bool
    """Whether all elements are at one height."""
    sector_deg: tuple[float, float] | None
    """The angles that are searched."""
    wavelength_m: float | None
    """The wavelength in use."""


class ComplexMatrix(_Schema):
    real: list[list[float]]
    """By rows."""
    imag: list[list[float]]
    """By rows."""


class DoaWithNoise(Doa):
    noise_covariance: ComplexMatrix | None
    """M x M, in the samples' own units squared, if the method gives one."""


class Lost(_Schema):
    gap: int
    """Frames that never arrived, or were skipped to keep up."""
    malformed: int
    """Frames that broke the wire format."""
    wrong_size: int
    """Frames whose size or channel count did not fit."""
    oversized: int
    """Frames over the size limit."""
    non_finite: int
    """Frames that held NaN or infinity."""


class Squelch(_Schema):
    open: bool
    """Whether any of the newest frame passed."""
    level_db: float | None
    """That frame's highest level."""
    floor_db: float | None
    """The noise floor."""
    threshold_db: float | None
    """The level that opens it."""


class Level(_Schema):
    channel: int
    """The input channel."""
    level_db: float | None
    """10 log10 of its mean square, before any selection or calibration. Null if it is all zeros."""


class FeedStatus(_Schema):
    input: str | None
    """The feed's address or the recording's path."""
    name: str | None
    """The same with no login, options or folders."""
    frames: int
    """Frames that entered the window."""
    snapshots: int
    """Snapshots in those frames."""
    impulses: int
    """Snapshots left out as impulses."""
    snapshots_per_s: float
    """Over the last second."""
    sample_rate_hz: float | None
    """As stated by the sender."""
    frequency_hz: float | None
    """As stated by the sender."""
    gain_db: float | None
    """A KrakenSDR's step for `gain`, once its frames confirm it."""
    lost: Lost
    """By cause."""
    last_loss: str | None
    """The cause of the latest loss."""
    clipped: list[int]
    """Input channels that were overdriven in the last few seconds."""
    levels: list[Level]
    """In the order of the elements. Empty while no data arrives."""
    squelch: Squelch | None
    """Null without --squelch."""


class SignalsStatus(_Schema):
    served: int
    """Signals in the last result."""
    waiting: int
    """Those of them that there has been no time to solve."""
    left_out: int
    """Those past --max-signals."""
    deferred: int
    """How often so far a signal's solve was put off for lack of time."""


class PoseStatus(_Schema):
    latitude_deg: float | None
    """As in `/doa`."""
    longitude_deg: float | None
    """As in `/doa`."""
    heading_deg: float | None
    """As in `/doa`."""
    heading_std_deg: float | None
    """As in `/doa`."""
    heading_source: HeadingSource | None
    """As in `/doa`."""
    speed_m_s: float | None
    """Over ground, if a GPS tells."""
    detail: str | None
    """Why there is no position or no heading."""


class WorkerStatus(_Schema):
    pid: int | None
    """Its process id."""
    restarts: int
    """After a crash or hang."""


class LostAudio(_Schema):
    slow: float
    """A listener did not read it in time."""
    overload: float
    """There was no time to separate it."""


class ListenStatus(_Schema):
    listeners: int
    """Open audio streams."""
    refused: int
    """Those turned away at --max-listeners."""
    lost_s: LostAudio
    """Seconds of audio lost, over all listeners."""


class MqttStatus(_Schema):
    broker: str
    """Its address, without any password."""
    topic: str
    """Where the results go."""
    connected: bool
    """Whether the broker answers."""
    detail: str
    """The cause and remedy of any trouble."""
    connections: int
    """Made since the start."""
    published: int
    """Messages that the broker acknowledged."""
    dropped: int
    """Those replaced by a newer one, too old, refused or cut off."""


class NoiseReference(_Schema):
    state: Literal["none", "learning", "in_use"]
    """`none`, `learning` or `in_use`. Any earlier one stays in use while learning."""
    detail: str | None
    """Why the last one was dropped, or could not be learnt."""
    learning_s: float | None
    """The whole length of the learning under way."""
    snapshots: int | None
    """The independent snapshots behind the one in use."""
    file: str | None
    """The recording that it came from, if any."""


class Calibration(_Schema):
    state: Literal["none", "measuring", "in_use"]
    """`none`, `measuring` or `in_use`. Any earlier one stays in use while measuring."""
    detail: str | None
    """Why the last measurement was refused."""
    name: str | None
    """The file of the one in use, or `live N` for the Nth that was measured."""
    date: str | None
    """When it was measured."""
    angle_deg: float | None
    """Where the source stood. Null for a splitter."""
    gain_db: list[float]
    """Of each row of its file."""
    phase_deg: list[float]
    """Of each row of its file."""
    error_deg: float | None
    """The standard error of the phases, if it was measured live."""
    doubt: str | None
    """A reason to think that it makes other angles worse."""
    can_undo: bool
    """Whether there is anything to undo."""
    learnt: Learnt | None
    """What the stream has shown on top of it, if anything."""


class Storage(_Schema):
    state: Literal["none", "ok", "failing"]
    """`none` without --state. Unless it is `ok`, a restart undoes what is changed now."""
    detail: str | None
    """Why it is failing, or where a damaged file was put."""
    notes: list[str]
    """What was restored, set aside or dropped, and whether the stored phases fit."""


class Status(Readiness):
    version: str
    """The release."""
    compiled: bool | None
    """Whether the compiled core runs. Null until the worker has started."""
    station: str | None
    """As in `/doa`."""
    read_only: bool
    """Whether your changes are refused, for lack of a token."""
    config_version: int
    """That of the settings in force."""
    uptime_s: float
    """Seconds running."""
    results: int
    """Windows solved."""
    age_s: float | None
    """As in `/doa`."""
    solve_ms: float | None
    """As in `/doa`."""
    wavelength_m: float | None
    """The wavelength in use."""
    warnings: list[str]
    """Doubts about the set-up, such as a spacing that aliases."""
    fit: FitStatus | None
    """Null if no model was fitted."""
    noise_reference: NoiseReference
    """The measured background."""
    calibration: Calibration
    """The channels' gains and phases."""
    storage: Storage
    """What outlives a restart."""
    signals: SignalsStatus | None
    """Null without --signals."""
    pose: PoseStatus
    """The position and heading."""
    clients: int
    """Open WebSockets."""
    listen: ListenStatus | None
    """Null without --listen."""
    feed: FeedStatus
    """The input."""
    mqtt: MqttStatus | None
    """Null without --mqtt."""
    worker: WorkerStatus
    """The process that ingests and solves."""


class Liveness(_Schema):
    status: str
    """Always `alive`."""


class Problem(_Schema):
    detail: str
    """The cause and the remedy."""


def problems(*codes: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    return {code: {"model": Problem, "description": _PROBLEMS[code]} for code in codes}
