"""An estimate's limits, and the weights and grids for correlated sources. See docs/methods/programs.md."""

import math
from dataclasses import dataclass, fields, replace

from doastream.errors import SetupError
from doastream.estimation.setup import Setup
from doastream.model.array import positive

_WEIGHTS = ("lam1", "lam2", "gamma", "lam_d", "alpha", "beta")
_LIMITS = ("time_budget_s", "work_limit")
DEFAULT_BUDGET_S = 1.0
"""The live service's. Nothing else reads the clock unless it is given a budget."""


@dataclass(frozen=True, slots=True)
class Tuning:
    """Every field left as None takes a default that suits the array."""

    lam1: float | None = None
    """The matrix completion's weight on its misfit."""
    lam2: float | None = None
    """The sparse fit's weight on its misfit."""
    gamma: float | None = None
    """With an unknown noise support, the weight on the noise's sparsity."""
    lam_d: float | None = None
    """With an unknown noise support, the weight on the misfit."""
    alpha: float | None = None
    """The joint program's weight on sparsity."""
    beta: float | None = None
    """The joint program's weight on its misfit."""
    coarse_step_deg: float | None = None
    fine_step_deg: float | None = None
    fine_span_deg: float | None = None
    """How far the fine grid reaches to each side of a coarse peak."""
    time_budget_s: float | None = None
    """For one estimate. Unset, `work_limit` bounds it instead; math.inf lifts both."""
    tolerance: float | None = None
    """The relative duality gap at which the fit on the fine grid stops."""
    work_limit: float | None = None
    """The counted work of one auto, two-step, joint or wideband estimate. 1 takes a core about a second."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            unlimited = field.name in _LIMITS and isinstance(value, float) and value == math.inf
            if value is None or unlimited:
                continue
            object.__setattr__(self, field.name, positive(field.name, value))
            if field.name in _WEIGHTS and not 1e-4 <= value <= 1e4:
                raise SetupError(f"{field.name} is {value:g}; keep it within 0.0001 to 10000, or unset")
        if self.tolerance is not None and not 1e-4 <= self.tolerance <= 0.1:
            raise SetupError(f"tolerance is {self.tolerance:g}; keep it within 0.0001 to 0.1, or unset")

    def resolved(self, setup: Setup) -> "Tuning":
        """This tuning with every unset field at its default for `setup`."""
        M = setup.array.size
        coarse = self.coarse_step_deg or min(2.5, setup.beamwidth_deg / 2.5, setup.sector.width_deg / 4)
        alpha = self.alpha or 1.0
        defaults = Tuning(
            lam1=float(M),
            lam2=5.0,
            gamma=M**-0.5,
            lam_d=max(3.0, math.sqrt(M)),
            alpha=alpha,
            beta=min(4 * (M + alpha) / math.sqrt(setup.coarray.entries), 1e4),
            coarse_step_deg=coarse,
            fine_step_deg=coarse / 5,
            fine_span_deg=coarse * 6 / 5,
            time_budget_s=math.inf,
            tolerance=0.015,
            work_limit=1.0 if self.time_budget_s is None else math.inf,
        )
        chosen = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(defaults, **{name: value for name, value in chosen.items() if value is not None})


def given(value: float | None) -> float:
    """A field of a resolved tuning."""
    assert value is not None, "a resolved tuning has every field set"
    return value
