"""Choosing the solver for each step of a correlated fit, and refusing weights that cannot work."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from doastream.errors import SetupError
from doastream.estimation.options import Solver
from doastream.estimation.setup import Setup
from doastream.estimation.tuning import Tuning, given
from doastream.solvers.low_rank import Completion, Decomposition
from doastream.solvers.misfit import MAX_VALUES
from doastream.solvers.source_fit import SourceFit

if TYPE_CHECKING:
    from doastream.solvers import matrix_reference as slow

    FirstStep = Completion | Decomposition | slow.CompletionReference | slow.DecompositionReference
    SecondStep = SourceFit | slow.SourceFitReference


def first_step(setup: Setup, t: Tuning, solver: Solver, gap: float) -> FirstStep:
    """The program that splits a covariance into the sources' part and the noise's."""
    M = setup.array.size
    lam1, gamma, lam_d = given(t.lam1), given(t.gamma), given(t.lam_d)
    if setup.noise_known:
        _check_weight("lam1", lam1, M / math.sqrt(setup.coarray.entries))
    else:
        _check_weight("lam_d", lam_d, 1.0)
        _check_weight("gamma", gamma, 1 / M)
    if solver == "cvxpy":
        from doastream.solvers import matrix_reference as reference  # CVXPY takes a second to load

        if setup.noise_known:
            return reference.CompletionReference(setup.support, lam1)
        return reference.DecompositionReference(M, gamma, lam_d)
    return Completion(setup.support, lam1, gap) if setup.noise_known else Decomposition(M, gamma, lam_d, gap)


def second_step(setup: Setup, method: str, t: Tuning, solver: Solver, gap: float) -> SecondStep:
    """The program that fits a source covariance on a grid. `gap` is where the native solver stops."""
    M, alpha = setup.array.size, given(t.alpha)
    if method == "joint":
        if setup.support.sum() * M**2 > MAX_VALUES:
            raise SetupError(
                f"{M} elements with this noise support are too many for the joint program; narrow the "
                "support or use the method two-step"
            )
        _check_weight("beta", given(t.beta), (M + alpha) / math.sqrt(setup.coarray.entries))
        lam, support, trace_weight = given(t.beta) / alpha, setup.support, 1 / alpha
    else:
        _check_weight("lam2", given(t.lam2), 1 / M)
        lam, support, trace_weight = given(t.lam2), None, 0.0
    if solver == "cvxpy":
        from doastream.solvers.matrix_reference import SourceFitReference

        return SourceFitReference(lam, support, trace_weight)
    return SourceFit(lam, support, trace_weight, gap)


def _check_weight(name: str, value: float, least: float) -> None:
    if value <= least:
        raise SetupError(
            f"{name} {value:g} cannot work: at {least:.3g} or below, this set-up loses even a lone source "
            "without noise; raise it or leave it unset"
        )
