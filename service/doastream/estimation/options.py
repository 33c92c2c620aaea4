"""The choices an estimator offers."""

from collections.abc import Callable
from typing import Literal, get_args

from numpy.typing import ArrayLike

from doastream.errors import SetupError
from doastream.model.types import Complexes

Method = Literal["auto", "socp", "two-step", "joint", "music", "capon", "bartlett", "root-music", "esprit"]
SpectrumFunction = Callable[[Complexes, Complexes, int], ArrayLike]
"""A method of the user's own: f(R, steering, count) returns a spectrum whose peaks are the sources.

R is (M, M) with a mean diagonal of one, steering is (M, G), count is at least 1, and the spectrum is (G,).
"""
Criterion = Literal["mdl", "aic"]
Solver = Literal["native", "cvxpy"]

METHODS: tuple[Method, ...] = get_args(Method)
CRITERIA: tuple[Criterion, ...] = get_args(Criterion)
SOLVERS: tuple[Solver, ...] = get_args(Solver)
DEFAULT_METHOD: Method = "auto"


def method_name(method: Method | SpectrumFunction) -> str:
    return method if isinstance(method, str) else str(getattr(method, "__name__", type(method).__name__))


def check_choices(method: Method | SpectrumFunction, solver: Solver) -> None:
    for name, value, choices in (("method", method, METHODS), ("solver", solver, SOLVERS)):
        if not (value in choices if isinstance(value, str) else name == "method" and callable(value)):
            raise SetupError(f"{name} {value!r} is not known; choose from {', '.join(choices)}")
