"""Every setting, once. The flags, DOASTREAM_* variables and TOML keys all derive from `Settings`."""

import json
import math
import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from doastream.errors import SetupError
from doastream.estimation.options import CRITERIA, DEFAULT_METHOD, Criterion, Method, Solver
from doastream.formats.arrays.calibration import CalibrationTable, read_calibration
from doastream.formats.arrays.positions import read_positions
from doastream.formats.arrays.shapes import is_shape, parse_shape
from doastream.formats.gpsd import gpsd_address
from doastream.formats.kraken.tuning import (
    ReceiverTuning,
    check_tuning,
    is_kraken,
    megahertz,
    tuning_in,
    with_tuning,
)
from doastream.formats.samples.excerpt import Trim
from doastream.formats.text.units import In, RangeIn
from doastream.model.array import SPEED_OF_LIGHT_M_S, Array
from doastream.model.navigator import DEFAULT_STD_DEG, Mounting
from doastream.model.noise import DEFAULT_NOISE
from doastream.model.pose import Pose
from doastream.model.response import Response
from doastream.model.sphere import Body, body_response, checked_body
from doastream.settings.declaration import Channels, Count, Flag, Group, Positive, flag_of, flags_of
from doastream.settings.signals import MEMORY_S, MOST_SIGNALS, Signals
from doastream.settings.tuning import TuningSettings

# A frequency that is 1% off moves a source at 45 degrees by about half a degree.
SAME_TUNING = 0.01

LIVE_SECONDS, WAIT_SECONDS = 3.0, 5.0
"""By default: how much of a live feed makes one answer, and how long the feed may take to start."""

ALTERNATIVES = (("wavelength", "frequency"), ("window", "window_seconds"))
"""Pairs that say the same thing in two ways, so only one of each may be set."""

_NOT_WITH_BAND = {
    "bandwidth": "each selects the frequencies",
    "wavelength": "each frequency of a band has its own wavelength",
    "frequency": "each frequency of a band has its own wavelength",
    "swap_iq": "a band is for real samples, which have no I and Q",
    "calibration": "a calibration holds at one frequency only",
    "response": "a response holds at one frequency only",
}
_NOT_WITH_SIGNALS = {
    "band": "each selects the frequencies",
    "bandwidth": "each selects the frequencies",
    "squelch": "each signal is heard only while it is on",
    "noise_reference": "a background holds for one channel only",
}


class Settings(TuningSettings):
    """What the service runs with. Null means that the default for the array applies."""

    input: Annotated[str | None, Flag(Group.INPUT, "URL", live=True)] = None
    """Where snapshots come from: tcp://HOST:PORT, gnuradio://HOST:PORT, kraken://HOST,
    kraken2://HOST, audio://[DEVICE] or a recording's path."""
    loop: Annotated[bool, Flag(Group.INPUT, live=True)] = False
    """Replay a recording over and over."""
    start: Annotated[float | None, Field(ge=0), Flag(Group.INPUT, "S"), In("s")] = None
    """Skip this much of a recording."""
    duration: Annotated[Positive | None, Flag(Group.INPUT, "S"), In("s")] = None
    """Use only this much of a recording or, except in serve, of a feed."""
    tune: Annotated[
        float | None, Field(validate_default=True), Flag(Group.INPUT, "HZ", live=True), In("Hz")
    ] = None
    """Tune a KrakenSDR to this frequency. By default, the input's ?tune=."""
    gain: Annotated[
        float | None, Field(validate_default=True), Flag(Group.INPUT, "DB", live=True), In("dB")
    ] = None
    """Set a KrakenSDR's gain to the nearest of its steps, from 0 to 49.6. By default, the input's ?gain=."""
    channels: Annotated[Channels, Flag(Group.INPUT, "A,B,...")] = None
    """Each element's input channel, counted from 0, such as 0,2,1 or 0-4."""
    swap_iq: Annotated[bool, Flag(Group.INPUT)] = False
    """Exchange I and Q."""
    remove_dc: Annotated[bool | None, Flag(Group.INPUT)] = None
    """Remove each channel's DC offset. By default, if the input is known or seen to have one."""
    remove_impulses: Annotated[bool, Flag(Group.INPUT)] = True
    """Keep out the loud snapshots that come from no one direction. Real samples are left alone."""
    calibration: Annotated[str | None, Field(min_length=1), Flag(Group.INPUT, "FILE")] = None
    """Correct each element's gain and phase, from a file that `doastream calibrate` wrote."""

    offset: Annotated[float | None, Flag(Group.SELECTION, "HZ"), In("Hz")] = None
    """The wanted signal's distance from the centre frequency; for real samples, its frequency."""
    bandwidth: Annotated[Positive | None, Flag(Group.SELECTION, "HZ"), In("Hz")] = None
    """Keep only this width around the offset."""
    band: Annotated[tuple[float, float] | None, Flag(Group.SELECTION, "LO:HI"), RangeIn("Hz")] = None
    """For real, wideband samples such as sound: the frequencies to use, in hertz."""
    signals: Annotated[Signals, Flag(Group.SELECTION, "auto|OFFSET:WIDTH,...")] = None
    """Give directions for every signal in the band, or for the channels listed, in hertz from the centre."""
    max_signals: Annotated[Count, Field(le=MOST_SIGNALS), Flag(Group.SELECTION, "N")] = 64
    """With --signals, the most that are served, up to 256. The strongest are kept."""
    squelch: Annotated[Positive | None, Field(le=100), Flag(Group.SELECTION, "DB"), In("dB")] = None
    """Use only the bursts that rise this far above the noise floor, up to 100."""

    array: Annotated[str | tuple[tuple[Annotated[float, In("m")], ...], ...], Flag(Group.ARRAY, "SPEC")]
    """ula:M:SPACING, uca:M:RADIUS or kraken:RADIUS, in metres, or a file of positions: a table or XML."""
    response: Annotated[str | None, Field(min_length=1), Flag(Group.ARRAY, "FILE")] = None
    """The array's measured or modelled response, as .npz or CSV, in place of ideal elements."""
    body: Annotated[Body | None, Flag(Group.ARRAY, "NAME")] = None
    """sphere, if the microphones sit on a rigid sphere."""
    learn_array: Annotated[bool, Flag(Group.ARRAY)] = True
    """Learn the channels' gains, phases and coupling from what is heard. Only auto does, without --band."""
    wavelength: Annotated[Positive | None, Flag(Group.ARRAY, "METRES"), In("m")] = None
    """The wavelength. Without this or a frequency, it follows the input's frequency plus the offset."""
    frequency: Annotated[Positive | None, Flag(Group.ARRAY, "HZ"), In("Hz")] = None
    """The centre frequency, in place of a wavelength."""
    wave_speed: Annotated[Positive, Flag(Group.ARRAY, "M/S"), In("m/s")] = SPEED_OF_LIGHT_M_S
    """Turns a frequency into a wavelength: about 343 in air and 1500 in water."""
    heading: Annotated[float | None, Flag(Group.ARRAY, "DEG"), In("deg")] = None
    """The compass direction of the array's +x axis. Gives each source a bearing_deg."""
    heading_std: Annotated[Positive | None, Field(le=180), Flag(Group.ARRAY, "DEG"), In("deg")] = None
    """The standard error of --heading. With --gps, that of the compass and the mounting: by default 2."""
    declination: Annotated[float | None, Field(ge=-180, le=180), Flag(Group.ARRAY, "DEG"), In("deg")] = None
    """How far magnetic north lies east of true north. Makes --heading and a magnetic compass true."""
    gps: Annotated[str | None, Flag(Group.ARRAY, "URL|FILE", live=True)] = None
    """Take the position and heading from gpsd://HOST[:PORT] or, in estimate, a GPX or NMEA file."""
    gps_offset: Annotated[float, Field(ge=-360, le=360), Flag(Group.ARRAY, "DEG", live=True), In("deg")] = 0.0
    """How far the array's +x axis points clockwise from the vehicle's or compass's nose."""
    gps_min_speed: Annotated[Positive, Flag(Group.ARRAY, "M/S", live=True), In("m/s")] = 2.0
    """The least speed at which the course over ground serves as the heading."""
    gps_lag: Annotated[float, Field(ge=-1e10, le=1e10), Flag(Group.ARRAY, "S", live=True), In("s")] = 0.0
    """How much later a GPS report arrives than the samples of the same instant. Negative if earlier.
    With a file, how far its clock is ahead of the recording's."""

    method: Annotated[Method, Flag(Group.ESTIMATION, "NAME")] = DEFAULT_METHOD
    """How directions are estimated: auto, socp, two-step, joint, music, capon, bartlett,
    root-music or esprit."""
    noise: Annotated[str | tuple[tuple[bool, ...], ...], Flag(Group.ESTIMATION, "SUPPORT")] = DEFAULT_NOISE
    """The covariance entries that noise may touch: diagonal, band:K, blocks:A,B,..., a 0/1 matrix
    or unknown. With auto they are found from the data."""
    noise_reference: Annotated[str | None, Field(min_length=1), Flag(Group.ESTIMATION, "FILE")] = None
    """A recording of the background alone, made as the input is. What it holds is not reported."""
    sources: Annotated[Count | Criterion | None, Flag(Group.ESTIMATION, "K")] = None
    """The number of sources, if it is known; or mdl or aic, to count by that criterion."""
    sector: Annotated[tuple[float, float] | None, Flag(Group.ESTIMATION, "LO:HI"), RangeIn("deg")] = None
    """Search only these angles, in degrees, such as 60:120 or -30:30."""
    grid_step: Annotated[Positive | None, Flag(Group.ESTIMATION, "DEG"), In("deg")] = None
    """The spacing of the searched angles."""
    lam: Annotated[Positive | None, Flag(Group.ESTIMATION, "WEIGHT")] = None
    """The SOCP's regularisation weight. By default it suits the array and noise."""
    solver: Annotated[Solver, Flag(Group.ESTIMATION, "NAME")] = "native"
    """native, or the much slower reference cvxpy."""

    window: Annotated[Count | None, Flag(Group.LIVE, "SNAPSHOTS", live=True)] = None
    """The snapshots behind each estimate. By default the most of 500, one frame, 0.05 s and all since the
    last estimate, up to 1 s; with --band, 1 s, or longer for a low or narrow band; with --signals, 0.5 s."""
    window_seconds: Annotated[Positive | None, Flag(Group.LIVE, "S", live=True), In("s")] = None
    """The window's length in time, in place of a count."""
    update_rate: Annotated[float, Field(ge=0, le=10_000), Flag(Group.LIVE, "HZ", live=True), In("Hz")] = 20.0
    """Estimates per second, at most. 0 solves on every frame."""
    stale_after: Annotated[Positive, Field(ge=0.05), Flag(Group.LIVE, "S", live=True), In("s")] = 2.0
    """Seconds without data after which directions are withdrawn. Keep it above the time between
    frames and twice the solve time."""
    track_hold: Annotated[
        Positive | None, Field(le=3600, validate_default=True), Flag(Group.LIVE, "S", live=True), In("s")
    ] = None
    """Seconds for which a silent source keeps its track_id. By default 3, or with --band 30."""

    @field_validator("tune", "gain")
    @classmethod
    def _or_the_inputs(cls, value: float | None, info: ValidationInfo) -> float | None:
        asked = tuning_in(info.data.get("input"))
        return (
            value if value is not None else asked.frequency_hz if info.field_name == "tune" else asked.gain_db
        )

    @field_validator("track_hold")
    @classmethod
    def _or_the_usual_hold(cls, value: float | None, info: ValidationInfo) -> float:
        return value or (30.0 if info.data.get("band") else 3.0)  # talkers pause for long

    @field_validator("body", "method", "solver", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("sources", mode="before")
    @classmethod
    def count_or_criterion(cls, value: Any) -> Any:
        if not (isinstance(value, str) and value.strip().isalpha()):
            return value
        if (word := value.strip().lower()) not in CRITERIA:
            raise ValueError("give a whole number, mdl or aic")
        return word

    @field_validator("array", "noise", mode="before")
    @classmethod
    def _matrix_text(cls, value: Any) -> Any:
        """A flag or variable spells a matrix as JSON, which reads the same as the TOML form."""
        if isinstance(value, str) and value.lstrip().startswith("["):
            try:
                return json.loads(value)
            except (ValueError, RecursionError):
                raise ValueError("write a matrix as rows in brackets, such as [[0, 0], [0.5, 0]]") from None
        return value

    @field_validator("array")
    @classmethod
    def _even_rows(cls, array: Any) -> Any:
        if not isinstance(array, str) and {len(row) for row in array} not in ({2}, {3}):
            raise ValueError("write [x, y] for every element, or [x, y, z] for every element")
        return array

    @field_validator("band")
    @classmethod
    def _rising_band(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 0 <= band[0] < band[1]:
            raise ValueError("give two frequencies from 0 up, the lower first")
        return band

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for pair in ALTERNATIVES:
            if all(getattr(self, name) is not None for name in pair):
                raise SetupError(f"{flag_of(pair[0])} and {flag_of(pair[1])} are both set; keep one")
        elements = self.geometry.size
        if self.channels is not None and len(self.channels) != elements:
            raise SetupError(
                f"--channels names {len(self.channels)} channels and the array has {elements} elements; "
                "name one channel for each element"
            )
        if self.offset is not None and self.bandwidth is None:
            raise SetupError("--offset needs --bandwidth; give the signal's width in hertz")
        for mode, conflicts in (("band", _NOT_WITH_BAND), ("signals", _NOT_WITH_SIGNALS)):
            for name, reason in conflicts.items():
                if getattr(self, mode) and getattr(self, name):
                    raise SetupError(f"--{mode} and {flag_of(name)} are both set, but {reason}; keep one")
        if checked_body(self.geometry, self.body) and self.response:
            raise SetupError(
                "--body and --response are both set, but each gives the array's response; keep one"
            )
        if self.calibration_table is not None:
            self.calibration_table.correction_for(self.element_channels, self.swap_iq)
        if self.response_table is not None and (count := self.response_table.values.shape[-1]) != elements:
            raise SetupError(
                f"the response in {self.response} has {count} elements and the array has {elements}; "
                "give this array's response, or check --array"
            )
        return self

    @model_validator(mode="after")
    def _one_position(self) -> Self:
        if self.gps is not None:
            if self.track_file is None:
                gpsd_address(self.gps)
                if not -10 <= self.gps_lag <= 2:
                    raise SetupError(f"--gps-lag is {self.gps_lag:g} s; with gpsd, give from -10 to 2")
            if self.latitude is not None or self.longitude is not None:
                raise SetupError("--gps and --latitude or --longitude both give the position; keep one")
        return self

    @model_validator(mode="after")
    def _tunable(self) -> Self:
        if self.input:
            check_tuning(self.receiver_tuning, self.input)
        if self.tune and (self.wavelength or self.frequency):
            heard_hz = self.wave_speed / self.wavelength if self.wavelength else self.selected_hz()
            if not math.isclose(heard_hz or 0.0, self.tune + (self.offset or 0.0), rel_tol=SAME_TUNING):
                flag = flag_of("wavelength" if self.wavelength else "frequency")
                raise SetupError(
                    f"{flag} does not suit a Kraken tuned to {megahertz(self.tune)}, and would give wrong "
                    f"directions; start without {flag}, since the Kraken states its frequency"
                )
        return self

    @property
    def trim(self) -> Trim:
        return Trim(self.start, self.duration)

    @property
    def receiver_tuning(self) -> ReceiverTuning:
        return ReceiverTuning(self.tune, self.gain)

    def tuned(self, url: str) -> str:
        """The input to open, so that it starts with `tune` and `gain` as they are now."""
        return with_tuning(url, self.receiver_tuning)

    @cached_property
    def geometry(self) -> Array:
        """The array itself. Read once, so that a restarted worker needs no file."""
        if not isinstance(self.array, str):
            return Array(self.array)
        return read_positions(Path(self.array)) if is_array_file(self.array) else parse_shape(self.array)

    @property
    def element_channels(self) -> tuple[int, ...]:
        """The input channel of each element."""
        return self.channels or tuple(range(self.geometry.size))

    @property
    def input_channels(self) -> int | None:
        """The channel count that the input must have; None when --channels leaves it open."""
        return self.geometry.size if self.channels is None else None

    @property
    def calibration_table(self) -> CalibrationTable | None:
        """The contents of the calibration file. Read once, like the array."""
        return None if self.calibration is None else self._calibration_table

    @cached_property
    def _calibration_table(self) -> CalibrationTable:
        return read_calibration(str(self.calibration))

    def with_calibration(self, name: str | None, table: CalibrationTable | None) -> Self:
        """These settings with a calibration that is already in memory, or with none."""
        settings = self.model_copy(update={"calibration": name})
        settings.__dict__["_calibration_table"] = table
        return settings

    def with_response(self, table: Response) -> Self:
        """These settings with a response that is already in memory."""
        settings = self.model_copy(update={"response": "memory"})
        settings.__dict__["_response_table"] = table
        return settings._consistent()  # type: ignore[operator, no-any-return]

    @property
    def response_table(self) -> Response | None:
        """The contents of the response file. Read once, too."""
        return None if self.response is None else self._response_table

    @cached_property
    def _response_table(self) -> Response:
        # Loaded here so that the service's API process carries no file readers unless it must.
        from doastream.formats.arrays.response import read_response

        return read_response(str(self.response))

    def response_at(self, wavelength_m: float) -> Response | None:
        """The table, or the body's. None for an ideal array."""
        return body_response(self.geometry, wavelength_m, self.body) if self.body else self.response_table

    @property
    def learns(self) -> bool:
        """Whether the array is learnt, and what was learnt is used."""
        return self.learn_array and self.method == "auto" and self.band is None

    @property
    def has_azimuth(self) -> bool:
        """False for a line that is not level: an angle to its axis is no direction on a map."""
        return self.geometry.axis_deg is None or self.geometry.level

    @property
    def fixed_pose(self) -> Pose:
        """What the settings alone say."""
        heading = None if self.heading is None else self.heading + (self.declination or 0.0)
        return Pose.fixed(self.latitude, self.longitude, heading, self.heading_std)

    @property
    def track_file(self) -> str | None:
        return self.gps if self.gps and os.path.isfile(self.gps) else None  # noqa: PTH113 (Path's can raise)

    @property
    def mounting(self) -> Mounting:
        std_deg = self.heading_std or DEFAULT_STD_DEG
        return Mounting(self.gps_offset, std_deg, self.gps_min_speed, self.gps_lag, self.declination)

    @property
    def hold_s(self) -> float:
        """The track hold. On a shared channel, each transmitter is silent for as long as another talks."""
        return max(self.track_hold or 0, MEMORY_S * bool(self.signals))

    @property
    def period_s(self) -> float:
        """The shortest time between two solves."""
        return 1 / self.update_rate if self.update_rate else 0.0

    def centre_hz(self, input_frequency_hz: float | None) -> float | None:
        """As set, or else the input's. A Kraken that is tuned near the setting overrides it."""
        set_hz, stated_hz = self.frequency, input_frequency_hz
        is_near = set_hz and stated_hz and math.isclose(set_hz, stated_hz, rel_tol=SAME_TUNING)
        return stated_hz if is_near and is_kraken(self.input) else set_hz or stated_hz

    def selected_hz(self, input_frequency_hz: float | None = None) -> float | None:
        """The frequency that is listened to: the centre plus the offset."""
        centre_hz = self.centre_hz(input_frequency_hz)
        if centre_hz is None or not (centre_hz or self.offset):
            return None
        if (selected_hz := centre_hz + (self.offset or 0.0)) <= 0:
            raise SetupError(f"--offset reaches below 0 Hz from a centre of {centre_hz:g} Hz; raise it")
        return selected_hz

    def tuned_hz(self, input_frequency_hz: float | None = None) -> float | None:
        """The one frequency that all sources are heard on, if there is one and it is stated."""
        return None if self.band or self.signals else self.selected_hz(input_frequency_hz) or None

    def wavelength_m(self, input_frequency_hz: float | None = None) -> float | None:
        """The wavelength as set, or else that of the selected frequency. A band has none."""
        if self.wavelength or self.band:
            return self.wavelength
        frequency_hz = self.selected_hz(input_frequency_hz)
        return self.wave_speed / frequency_hz if frequency_hz else None


FLAGS = flags_of(Settings)
OVER_TIME = ("window", "window_seconds", "update_rate", "track_hold")
"""The settings that play no part in one answer for a whole recording."""


def is_array_file(spec: str) -> bool:
    return not (is_shape(spec) or spec.lstrip().startswith("["))
