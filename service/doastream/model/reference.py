"""The background, measured alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import SetupError
from doastream.model.types import Complexes, read_only

USUAL_SNAPSHOTS = 10_000.0
"""What a reference is taken to rest on, if that is not given."""


class Reference(NamedTuple):
    covariance: Complexes
    """With a mean diagonal of one."""
    snapshots: float


def checked_reference(
    covariance: ArrayLike | None, snapshots: float | None, elements: int
) -> Reference | None:
    if covariance is None:
        return None
    remedy = "give x.T @ x.conj() / N of the background alone, from the same channels"
    C, count = checked_covariances(covariance, snapshots, (elements, elements), remedy)
    return Reference(read_only(C), count)


def checked_covariances(
    covariances: ArrayLike, snapshots: float | None, shape: tuple[int, ...], remedy: str
) -> tuple[Complexes, float]:
    """A reference's matrix or stack, each with a mean diagonal of one unless it is silent, and its count."""
    elements, wanted = shape[-1], " x ".join(map(str, shape))
    try:
        C = np.array(covariances, dtype=complex)
    except (TypeError, ValueError) as error:
        kind = "matrix" if len(shape) == 2 else "stack of matrices"
        raise SetupError(f"the noise reference is not a {kind} of numbers; {remedy}") from error
    if C.shape != shape:
        raise SetupError(f"the noise reference has shape {C.shape}, not {wanted}; {remedy}")
    if not np.isfinite(C).all() or not C.any():
        raise SetupError(f"the noise reference is silent, or holds values that are not finite; {remedy}")
    levels = np.einsum("...ii->...", C.real / elements)[..., None, None]
    # A covariance has no entry above its trace, so the second term only keeps other matrices in range.
    sizes = np.maximum(levels, np.abs(C).max(axis=(-2, -1), keepdims=True) / elements)
    C /= np.where(sizes > 0, sizes, 1)
    adjoint = C.conj().swapaxes(-2, -1)
    if np.abs(C - adjoint).max() > 1e-4 or np.linalg.eigvalsh(C).min() < -1e-4:
        raise SetupError(f"the noise reference is not Hermitian and positive semidefinite; {remedy}")
    count = USUAL_SNAPSHOTS if snapshots is None else snapshots
    if not 2 * elements <= count < np.inf:
        raise SetupError(
            f"the noise reference rests on {count:g} snapshots, and {elements} elements need at least "
            f"{2 * elements}; record the background for longer"
        )
    return (C + adjoint) / 2, float(count)
