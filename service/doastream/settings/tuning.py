"""The settings that tune two-step and joint."""

from typing import Annotated, Any

from pydantic import field_validator

from doastream.formats.text.units import In
from doastream.settings.declaration import Flag, Group, Positive
from doastream.settings.server import ServerSettings

_UNLIMITED_S = 1e9

TUNING_FIELDS = {
    **{name: name for name in ("lam1", "lam2", "gamma", "lam_d", "alpha", "beta", "tolerance", "work_limit")},
    **{name: f"{name}_deg" for name in ("coarse_step", "fine_step", "fine_span")},
    "time_budget": "time_budget_s",
}
"""The settings that make up the library's `Tuning`, and their names there."""


Weight = Annotated[Positive | None, Flag(Group.TUNING, "WEIGHT")]


class TuningSettings(ServerSettings):
    lam1: Weight = None
    """The matrix completion's weight on its misfit."""
    lam2: Weight = None
    """The sparse fit's weight on its misfit."""
    gamma: Weight = None
    """With unknown noise, the weight on the noise's sparsity."""
    lam_d: Weight = None
    """With unknown noise, the weight on the misfit."""
    alpha: Weight = None
    """The joint program's weight on sparsity."""
    beta: Weight = None
    """The joint program's weight on its misfit."""
    coarse_step: Annotated[Positive | None, Flag(Group.TUNING, "DEG"), In("deg")] = None
    """The spacing of the first grid."""
    fine_step: Annotated[Positive | None, Flag(Group.TUNING, "DEG"), In("deg")] = None
    """The spacing of the grid around each peak."""
    fine_span: Annotated[Positive | None, Flag(Group.TUNING, "DEG"), In("deg")] = None
    """How far that grid reaches to each side."""
    time_budget: Annotated[Positive | None, Flag(Group.TUNING, "S"), In("s")] = None
    """The longest that one estimate may take, or inf. By default 1 s when live, and otherwise none."""
    work_limit: Annotated[Positive | None, Flag(Group.TUNING, "WORK")] = None
    """The same as counted work, of which 1 takes about a second. By default 1 where no time budget holds."""
    tolerance: Annotated[Positive | None, Flag(Group.TUNING, "GAP")] = None
    """The relative duality gap at which a solve stops, from 0.0001 to 0.1."""

    @field_validator("time_budget", mode="before")
    @classmethod
    def _unlimited(cls, value: Any) -> Any:
        """/config must show the budget, and JSON has no infinity."""
        unlimited = str(value).strip().lower() in ("inf", "infinity")
        return _UNLIMITED_S if unlimited else value
