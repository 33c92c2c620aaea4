"""Direction-of-arrival estimation for sensor arrays with correlated noise."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from doastream.errors import AliasingWarning, ConvergenceWarning, DoaError, InputError, SetupError
from doastream.estimation.result import Fit, Learnt, Moment, Result, Source, Spectrum
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.solvers.status import SolverStatus

if TYPE_CHECKING:
    from doastream.dsp.stft import Stft
    from doastream.estimation.auto.learning import ArrayPosterior
    from doastream.estimation.estimator import Estimator
    from doastream.estimation.tuning import Tuning
    from doastream.estimation.wideband import WidebandEstimator
    from doastream.events.event import Event
    from doastream.library.directions import estimate, find_events, stream
    from doastream.library.layouts import layout
    from doastream.library.listening import Heard, listen, separate
    from doastream.library.positions import locate
    from doastream.locating.locator import Locator
    from doastream.model.bound import cramer_rao_bound, elevation_bound
    from doastream.tracking.tracker import Tracker

# These load SciPy, which the API process and the simulator can do without.
_LAZY = {
    "Event": "doastream.events.event",
    "Locator": "doastream.locating.locator",
    "Stft": "doastream.dsp.stft",
    "Tracker": "doastream.tracking.tracker",
    "estimate": "doastream.library.directions",
    "find_events": "doastream.library.directions",
    "stream": "doastream.library.directions",
    "layout": "doastream.library.layouts",
    "Heard": "doastream.library.listening",
    "listen": "doastream.library.listening",
    "separate": "doastream.library.listening",
    "locate": "doastream.library.positions",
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
    "Event",
    "Fit",
    "Heard",
    "InputError",
    "Learnt",
    "Locator",
    "Moment",
    "Response",
    "Result",
    "SetupError",
    "SolverStatus",
    "Source",
    "Spectrum",
    "Stft",
    "Tracker",
    "Tuning",
    "WidebandEstimator",
    "cramer_rao_bound",
    "elevation_bound",
    "estimate",
    "find_events",
    "layout",
    "listen",
    "locate",
    "separate",
    "stream",
]


def __dir__() -> list[str]:
    return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
