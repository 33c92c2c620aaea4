"""The scenario file, version 1: its keys and the range of each. See docs/reference/simulator.md."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from doastream.formats.text.units import In
from doastream_sim.waveforms import Modulation

VERSION = 1
MAX_SOURCES = 64
MIN_RATE_HZ, MAX_RATE_HZ = 0.001, 1e9

# Within these limits samples and their products fit 32-bit floats.
Decibels = Annotated[float, Field(ge=-150, le=150), In("dB")]
Degrees = Annotated[float, Field(ge=-1e6, le=1e6), In("deg")]
Elevation = Annotated[float, Field(ge=-90, le=90), In("deg")]
Gain = Annotated[float, Field(ge=-50, le=50), In("dB")]
Period = Annotated[float, Field(ge=1e-9), In("s")]
Place = Annotated[list[Annotated[float, Field(ge=-1e5, le=1e5), In("m")]], Field(min_length=2, max_length=2)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Polar(_Table):
    magnitude: float = Field(ge=0, le=1)
    phase_deg: Degrees = 0.0

    @property
    def value(self) -> complex:
        # Rounded so that a quarter turn is exactly j.
        return self.magnitude * complex(np.exp(1j * np.radians(self.phase_deg)).round(15))


def _as_polar(value: object) -> object:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return {"magnitude": abs(value), "phase_deg": 180 * (value < 0)}
    if not isinstance(value, dict):
        raise ValueError("give a number from -1 to 1, or { magnitude = 0.5, phase_deg = 90 }")
    return value


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


Coefficient = Annotated[Polar, BeforeValidator(_as_polar)]


class NoiseTable(_Table):
    power_db: Annotated[list[Decibels], BeforeValidator(_as_list)] = [0.0]
    band: list[Coefficient] = []
    blocks: list[Annotated[int, Field(ge=1)]] = []
    block_correlation: Coefficient | None = None

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if self.band and self.blocks:
            raise ValueError("give band or blocks, not both")
        if bool(self.blocks) != (self.block_correlation is not None):
            raise ValueError("give blocks and block_correlation together")
        return self


class BackgroundTable(_Table):
    kind: Literal["plane", "space", "falling", "interferer"]
    power_db: Decibels = 0.0
    factor: Coefficient | None = None
    angle_deg: Degrees | None = None
    elevation_deg: Elevation | None = None

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        if (self.kind == "falling") != (self.factor is not None):
            raise ValueError('give factor with kind = "falling", and with no other')
        has_direction = self.angle_deg is not None or self.elevation_deg is not None
        if self.angle_deg is None if self.kind == "interferer" else has_direction:
            raise ValueError('give angle_deg with kind = "interferer", and a direction with no other')
        return self


class ImpulsesTable(_Table):
    share: float = Field(gt=0, le=1)
    power_db: Decibels


class MultipathTable(_Table):
    gain_db: Gain
    echoes: int = Field(default=8, ge=1, le=MAX_SOURCES)
    renew_s: Period | None = None
    travel_wavelengths: float = Field(default=0.0, ge=-1e6, le=1e6)
    seed: int = Field(default=0, ge=0)


class DriveTable(_Table):
    latitude_deg: Annotated[float, Field(ge=-85, le=85), In("deg")]
    longitude_deg: Annotated[float, Field(ge=-180, le=180), In("deg")]
    route_m: list[Place] = Field(min_length=2, max_length=10_000)
    speed_m_s: Annotated[float, Field(ge=0.1, le=300), In("m/s")] = 14.0
    stop_s: Period = 12.0


class GainsTable(_Table):
    gain_db: Annotated[list[Gain], BeforeValidator(_as_list)] = [0.0]
    phase_deg: Annotated[list[Degrees], BeforeValidator(_as_list)] = [0.0]
    gain_error_db: Annotated[float, Field(ge=0, le=10), In("dB")] = 0.0
    phase_error_deg: Annotated[float, Field(ge=0, le=360), In("deg")] = 0.0
    seed: int = Field(default=0, ge=0)


class ReceiverTable(GainsTable):
    dc_db: Annotated[list[Decibels], BeforeValidator(_as_list)] | None = None
    delay_snapshots: Annotated[list[Annotated[int, Field(ge=0, le=10_000)]], BeforeValidator(_as_list)] = [0]
    passband: float = Field(default=1.0, ge=0.005, le=1)


class AntennasTable(GainsTable):
    coupling: Literal["dipoles"] | None = None
    load_ohm: Annotated[float, Field(ge=1, le=1e6), In("ohm")] = 50.0
    response: str | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        if self.coupling and self.response:
            raise ValueError("a response already holds the coupling; give coupling or response, not both")
        if "load_ohm" in self.model_fields_set and not self.coupling:
            raise ValueError('load_ohm sets how strongly dipoles couple; add coupling = "dipoles"')
        return self


class _DirectionTable(_Table):
    angle_deg: Degrees
    elevation_deg: Elevation | None = None
    rate_deg_s: Annotated[float, Field(ge=-1e6, le=1e6), In("deg/s")] = 0.0
    swing_deg: Degrees = 0.0
    swing_period_s: Period = 10.0
    swing_phase_deg: Degrees = 0.0


class EchoTable(_DirectionTable):
    source: int
    gain_db: Annotated[float, Field(ge=-150, le=0), In("dB")]
    phase_deg: Degrees = 0.0


class SourceTable(_DirectionTable):
    position_m: Place | None = None
    power_db: Decibels = 0.0
    spread_deg: Annotated[float, Field(ge=0, le=30), In("deg")] = 0.0
    on_s: Annotated[float, Field(ge=0), In("s")] = 0.0
    off_s: Annotated[float, Field(ge=0), In("s")] | None = None
    repeat_s: Period | None = None
    modulation: Modulation = "noise"
    offset_hz: Annotated[float, In("Hz")] = 0.0
    bandwidth_hz: Annotated[float, Field(gt=0), In("Hz")] | None = None

    @model_validator(mode="before")
    @classmethod
    def _has_a_place_or_an_angle(cls, keys: object) -> object:
        if not isinstance(keys, dict) or "position_m" not in keys:
            return keys
        if given := keys.keys() & {"angle_deg", "rate_deg_s", "swing_deg"}:
            raise ValueError(f"the angle follows from position_m; leave out {min(given)}")
        return keys | {"angle_deg": 0.0}

    @model_validator(mode="after")
    def _has_a_clear_waveform(self) -> Self:
        if self.modulation == "carrier":
            if self.bandwidth_hz is not None:
                raise ValueError("a carrier has no width; leave out bandwidth_hz")
        elif self.bandwidth_hz is None and (self.offset_hz or self.modulation != "noise"):
            raise ValueError('the signal has no width; add bandwidth_hz, or set modulation = "carrier"')
        return self

    @model_validator(mode="after")
    def _has_a_clear_schedule(self) -> Self:
        if self.on_s == self.off_s:
            raise ValueError("on_s and off_s are the same; give two different times")
        if self.repeat_s is not None and (self.on_s >= self.repeat_s or (self.off_s or 0) > self.repeat_s):
            raise ValueError("on_s and off_s count from the start of each repeat; keep them within repeat_s")
        return self


class CorrelationTable(Polar):
    sources: list[int] = Field(min_length=2, max_length=2)


class ScenarioFile(_Table):
    version: int
    array: object
    wavelength_m: Annotated[float, Field(ge=1e-9), In("m")] | None = None
    frequency_hz: Annotated[float, Field(ge=1, le=1e15), In("Hz")] | None = None
    rate_hz: Annotated[float, Field(ge=MIN_RATE_HZ, le=MAX_RATE_HZ), In("Hz")] = 20_000.0
    window: Annotated[int, Field(ge=1), In("count")] = 4000
    noise: NoiseTable = NoiseTable()
    antennas: AntennasTable = AntennasTable()
    receiver: ReceiverTable = ReceiverTable()
    background: list[BackgroundTable] = Field(default=[], max_length=MAX_SOURCES)
    impulses: ImpulsesTable | None = None
    source: list[SourceTable] = Field(default=[], max_length=MAX_SOURCES)
    echo: list[EchoTable] = Field(default=[], max_length=MAX_SOURCES)
    multipath: MultipathTable | None = None
    drive: DriveTable | None = None
    correlation: list[CorrelationTable] = []
