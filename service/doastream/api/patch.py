"""What PATCH /config may change, within which limits, and the settings that follow."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from doastream.errors import DoaError, SetupError
from doastream.estimation.options import CRITERIA, Criterion, Method
from doastream.formats.kraken.tuning import MAX_GAIN_DB, MAX_TUNE_HZ, MIN_TUNE_HZ
from doastream.formats.text.units import UnitError, is_bare
from doastream.logs import printable
from doastream.model.array import MAX_ELEMENTS
from doastream.settings.declaration import unit_of
from doastream.settings.processing import ALTERNATIVES, Settings
from doastream.settings.signals import MOST_SIGNALS

_MAX_HZ = 1e10

_MaskRow = Annotated[list[bool | Literal[0, 1]], Field(max_length=MAX_ELEMENTS)]
_Mask = Annotated[list[_MaskRow], Field(max_length=MAX_ELEMENTS)]
_Band = Annotated[list[Annotated[float, Field(ge=0, le=_MAX_HZ)]], Field(min_length=2, max_length=2)]
_Sector = Annotated[list[Annotated[float, Field(ge=-720, le=720)]], Field(min_length=2, max_length=2)]
_Channel = Annotated[
    list[Annotated[float, Field(ge=-_MAX_HZ, le=_MAX_HZ)]], Field(min_length=2, max_length=2)
]
_Channels = Annotated[list[_Channel], Field(max_length=MOST_SIGNALS)]


class ConfigPatch(BaseModel):
    """Keys that are left out stay as they are. Null restores the default. Units go in text: 12.5kHz."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True)

    tune: Annotated[float, Field(ge=MIN_TUNE_HZ, le=MAX_TUNE_HZ)] | None = None
    """A KrakenSDR's centre frequency, such as 433.92MHz. It calibrates again, so directions pause."""
    gain: Annotated[float, Field(ge=0, le=MAX_GAIN_DB)] | None = None
    """A KrakenSDR's gain in dB, rounded to its nearest step. Lower it if channels clip."""
    method: Method | None = None
    learn_array: bool | None = None
    """Learn gains, phases and coupling from what is heard. Turning it off forgets them."""
    window: Annotated[int, Field(ge=1, le=10**8)] | None = None
    """In snapshots. Displaces window_seconds."""
    window_seconds: Annotated[float, Field(ge=1e-4, le=600)] | None = None
    """Displaces window."""
    noise: Annotated[str, Field(max_length=1024)] | _Mask | None = Field(None, title="Noise support")
    """auto, diagonal, band:K, blocks:A,B,..., unknown, or a matrix of 0 and 1."""
    sources: Annotated[int, Field(ge=1, le=MAX_ELEMENTS - 1)] | Criterion | None = Field(
        None, title="Source count"
    )
    sector: Annotated[str, Field(max_length=64)] | _Sector | None = None
    """The angles to search, as LO:HI or [LO, HI], in degrees."""
    heading: Annotated[float, Field(ge=-360, le=360)] | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    offset: Annotated[float, Field(ge=-_MAX_HZ, le=_MAX_HZ)] | None = None
    bandwidth: Annotated[float, Field(ge=0.01, le=_MAX_HZ)] | None = None
    band: Annotated[str, Field(max_length=64)] | _Band | None = None
    """LO:HI or [LO, HI], in hertz."""
    signals: Annotated[str, Field(max_length=8192)] | _Channels | None = Field(
        None, json_schema_extra={"x-unit": "Hz"}
    )
    """auto, off, OFFSET:WIDTH,... or [[OFFSET, WIDTH], ...], in hertz from the centre."""
    max_signals: Annotated[int, Field(ge=1, le=MOST_SIGNALS)] | None = None
    """The most signals that are served."""
    squelch: Annotated[float, Field(gt=0, le=100)] | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _with_unit(cls, value: Any, info: ValidationInfo) -> Any:
        """Each key takes the units of its setting. A bare number stays a JSON number."""
        if info.field_name == "sources" and (value := Settings.count_or_criterion(value)) in CRITERIA:
            return value
        setting = Settings.model_fields.get(str(info.field_name))
        if setting is None or (unit := unit_of(setting)) is None or is_bare(value):
            return value
        value = unit.read(value)
        return list(value) if isinstance(value, tuple) else value

    @classmethod
    def described(cls) -> dict[str, Any]:
        """The JSON schema. A key takes its `x-unit`, and any description that it lacks, from the setting."""
        schema = cls.model_json_schema()
        for name, key in schema["properties"].items():
            setting = Settings.model_fields[name]
            key.setdefault("description", setting.description)
            if (unit := unit_of(setting)) is not None:
                key["x-unit"] = unit.unit
        return schema

    @classmethod
    def parse(cls, body: bytes) -> "ConfigPatch":
        """Raises SetupError. Pydantic's parser refuses deep nesting and broken Unicode by itself."""
        try:
            return cls.model_validate_json(body)
        except ValidationError as error:
            raise SetupError(_explain(error)) from None

    def applied_to(self, settings: Settings) -> Settings:
        """Raises SetupError if the result is not consistent."""
        changes: dict[str, Any] = {
            name: Settings.model_fields[name].default if value is None else value
            for name, value in self.model_dump(exclude_unset=True).items()
        }
        for pair in ALTERNATIVES:
            if any(changes.get(name) is not None for name in pair):
                changes = dict.fromkeys(pair) | changes
        # The files were read at the start, and may have changed or gone since.
        fileless = {"array": settings.geometry.positions_m.tolist(), "calibration": None, "response": None}
        values = {name: getattr(settings, name) for name in Settings.model_fields}
        try:
            checked = Settings.model_validate(values | fileless | changes)
            # The copy keeps what the files held. Validating an instance checks only its consistency.
            return Settings.model_validate(
                settings.model_copy(update={name: getattr(checked, name) for name in changes})
            )
        except ValidationError as error:
            raise SetupError(_explain(error)) from None


def _explain(error: ValidationError) -> str:
    problems = error.errors(include_url=False)
    field = problems[0]["loc"][:1]
    # A value that fits no member of a union is best explained by the member that got furthest.
    problem = max((p for p in problems if p["loc"][:1] == field), key=lambda p: len(p["loc"]))
    cause = problem.get("ctx", {}).get("error")
    if isinstance(cause, DoaError) and not isinstance(cause, UnitError):
        return str(cause)
    if not field:
        return f'the body is not a JSON object ({problem["msg"]}); send one such as {{"method": "auto"}}'
    name = printable(str(field[0])[:40])
    if problem["type"] == "extra_forbidden":
        return f"'{name}' cannot be changed here; give any of {', '.join(ConfigPatch.model_fields)}"
    return f"{name} is refused: " + str(cause or problem["msg"]).replace("Input should", "it should")
