"""Direction-of-arrival estimation for sensor arrays with correlated noise."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from doastream.errors import AliasingWarning, ConvergenceWarning, DoaError, InputError, SetupError
from doastream.estimation.result import Fit, Learnt, Result, Source, Spectrum
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.solvers.status import SolverStatus

if TYPE_CHECKING:
    from doastream.estimation.auto.learning import ArrayPosterior
    from doastream.estimation.estimator import Estimator
    from doastream.estimation.tuning import Tuning
    from doastream.estimation.wideband import WidebandEstimator
    from doastream.model.bound import cramer_rao_bound, elevation_bound

# These load SciPy, which the API process and the simulator can do without.
_LAZY = {
    "ArrayPosterior": "doastream.estimation.auto.learning",
    "Estimator": "doastream.estimation.estimator",
    "Tuning": "doastream.estimation.tuning",
    "WidebandEstimator": "doastream.estimation.wideband",
    "cramer_rao_bound": "doastream.model.bound",
    "elevation_bound": "doastream.model.bound",
}

__all__ = [
    "AliasingWarning",
    "Array",
    "ArrayPosterior",
    "ConvergenceWarning",
    "DoaError",
    "Estimator",
    "Fit",
    "InputError",
    "Learnt",
    "Response",
    "Result",
    "SetupError",
    "SolverStatus",
    "Source",
    "Spectrum",
    "Tuning",
    "WidebandEstimator",
    "cramer_rao_bound",
    "elevation_bound",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
