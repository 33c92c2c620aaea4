"""What is learnt of an array, in the user's units, and what would teach more."""

import math

import numpy as np

from doastream.estimation.auto import priors
from doastream.estimation.auto.calibration import Calibration
from doastream.estimation.auto.known import split
from doastream.estimation.result import Learnt
from doastream.model.coupling import Coupling
from doastream.model.types import read_only

# After so many directions, what is still unknown of a line is the slope in its phases.
_SETTLED_LINE = 8


def summary(fit: Calibration, directions: int, in_use: bool, changes: int) -> Learnt:
    family, M = fit.family, fit.family.size
    known = fit.known(without=np.zeros(len(fit.scenes.sampling), dtype=bool))
    C, centring = np.linalg.inv(known.precision).astype(float), np.eye(M) - 1 / M
    phase_std, gain_std = (np.sqrt(np.diag(centring @ C[k : k + M, k : k + M] @ centring)) for k in (0, M))
    phases, gains, coupling = split(known.mean, M).values()
    logs = gains + 1j * phases
    strength, strength_std = (
        Coupling.strength(np.append(coupling, [0, 0])),
        np.diag(C)[2 * M :][:2].sum() ** 0.5,
    )
    coupled = strength > max(priors.LEAST_COUPLING, 3 * strength_std)
    error_deg, scatter_deg = fit.angle_errors_deg(C)
    return Learnt(
        directions,
        read_only(np.exp(logs - logs.mean())),
        read_only(gain_std * (20 / math.log(10))),
        read_only(np.degrees(phase_std)),
        read_only(family.coupling.matrix(coupling)) if coupled else None,
        20 * math.log10(strength) if coupled else None,
        error_deg,
        in_use,
        _advice(in_use, error_deg, scatter_deg, family.manifold.line, directions),
        changes,
    )


def _advice(in_use: bool, error_deg: float, scatter_deg: float, line: bool, directions: int) -> str:
    if not in_use:
        return "too few directions have been heard; move the source, or turn the array"
    if error_deg < max(scatter_deg, priors.GOOD_ENOUGH_DEG):
        if line and scatter_deg <= 1:
            return "the channels match, but a line cannot see a slope in its phases; check a known angle"
        if scatter_deg > 1:
            return "echoes or nearby objects now limit the accuracy; move the array clear of them"
        return "the array is calibrated, and nothing more is needed"
    if line and directions >= _SETTLED_LINE:
        return (
            "a line cannot tell a slope in its phases from a turn; calibrate it on a source at a known angle"
        )
    return "more directions would help; move the source, or turn the array"
