"""The stochastic Cramer-Rao bound on the directions, for any array, response and noise support."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from doastream.errors import SetupError
from doastream.model.array import Array, positive
from doastream.model.coverage import checked_response
from doastream.model.fisher import HermitianBasis, information
from doastream.model.noise import NoiseSpec, noise_support
from doastream.model.response import Response
from doastream.model.steering import steering_of
from doastream.model.types import Complexes, Floats


def cramer_rao_bound(
    array: Array,
    wavelength_m: float,
    angles_deg: ArrayLike,
    source_covariance: ArrayLike,
    noise_covariance: ArrayLike,
    snapshots: float,
    noise: NoiseSpec | None = None,
    uncorrelated: bool = False,
    *,
    elevation_deg: ArrayLike | None = None,
    response: Response | None = None,
) -> Floats:
    """The smallest standard deviation, in degrees, that an unbiased estimate of each angle can have.

    Sources and noise are circular Gaussian. The unknowns are the angles, the source covariance (only
    its diagonal if the sources are known to be `uncorrelated`) and the noise entries on the support
    `noise`, which defaults to where `noise_covariance` is non-zero. Either covariance may be given as a
    matrix, as its diagonal or as one number. An angle that the data cannot determine gets infinity.

    With `elevation_deg` the elevations are unknowns too; without, the sources are known to be on the
    horizon. A `response` replaces the ideal steering vectors, and is taken to be exact.
    """
    A, D = _steered(array, wavelength_m, angles_deg, elevation_deg, response)
    return _bounds(A, D, source_covariance, noise_covariance, snapshots, noise, uncorrelated)[0]


def elevation_bound(
    array: Array,
    wavelength_m: float,
    angles_deg: ArrayLike,
    source_covariance: ArrayLike,
    noise_covariance: ArrayLike,
    snapshots: float,
    noise: NoiseSpec | None = None,
    uncorrelated: bool = False,
    *,
    elevation_deg: ArrayLike,
    response: Response | None = None,
) -> Floats:
    """As `cramer_rao_bound`, for each elevation. It is infinite in the plane of a level, ideal array."""
    if elevation_deg is None:
        raise SetupError("elevation_deg is None; give the sources' elevations, or 0 for the horizon")
    A, D = _steered(array, wavelength_m, angles_deg, elevation_deg, response)
    return _bounds(A, D, source_covariance, noise_covariance, snapshots, noise, uncorrelated)[1]


def _steered(
    array: Array,
    wavelength_m: float,
    angles_deg: ArrayLike,
    elevation_deg: ArrayLike | None,
    response: Response | None,
) -> tuple[Complexes, Complexes]:
    """A, and its derivatives by the K azimuths and then by the K elevations if those are unknown."""
    angles = np.atleast_1d(np.asarray(angles_deg, dtype=float))
    if angles.ndim != 1 or not angles.size or not np.isfinite(angles).all():
        raise SetupError("angles_deg must be one or more finite angles")
    elevations = (
        np.zeros(len(angles)) if elevation_deg is None else _elevations(array, elevation_deg, len(angles))
    )
    model = steering_of(array, positive("wavelength_m", wavelength_m), checked_response(response))
    A, *slopes = model.with_slopes(np.radians(angles), np.radians(elevations))
    if response is None:
        # The phases of a source covariance refer to the origin, and the model's to the array's centre.
        phase = array.steering(angles, wavelength_m, None if elevation_deg is None else elevations)[0] / A[0]
        A, slopes = A * phase, [slope * phase for slope in slopes]
    elif response.sector_deg is not None:
        low, high = response.sector_deg
        if ((angles - low + 1e-9) % 360 > high - low + 2e-9).any():
            raise SetupError(f"the response covers only {low:g} to {high:g} degrees; give angles within that")
    D = np.hstack(slopes[:1] if elevation_deg is None else slopes)
    # At endfire or the zenith a slope is rounding error, which must not pass for information.
    return A, D * (np.abs(D).max(axis=0) > 1e-13 * array.aperture_m / wavelength_m)


def _bounds(
    A: Complexes,
    D: Complexes,
    source_covariance: ArrayLike,
    noise_covariance: ArrayLike,
    snapshots: float,
    noise: NoiseSpec | None,
    uncorrelated: bool,
) -> list[Floats]:
    """In degrees, for each group of K columns of D."""
    M, K = A.shape
    P = _covariance("source_covariance", source_covariance, K)
    W = _covariance("noise_covariance", noise_covariance, M)
    if uncorrelated and np.any(P - np.diag(P.diagonal())):
        raise SetupError("source_covariance is not diagonal, so the sources cannot be called uncorrelated")
    noise_basis = HermitianBasis(noise_support(W != 0 if noise is None else noise, M))
    source_basis = HermitianBasis(np.eye(K, dtype=bool) | (not uncorrelated))
    try:
        root = np.linalg.cholesky(A @ P @ A.conj().T + W)
    except np.linalg.LinAlgError as error:
        raise SetupError("the bound needs noise on every element; this covariance is singular") from error
    groups = D.shape[1] // K
    U = solve_triangular(root, np.hstack([D, A @ source_basis.U, noise_basis.U]), lower=True)
    V = solve_triangular(root, np.hstack([A @ P] * groups + [A @ source_basis.V, noise_basis.V]), lower=True)
    F = positive("snapshots", snapshots) * information(U, V)
    return list(np.degrees(np.sqrt(_variances(F)[: groups * K])).reshape(groups, K))


def _elevations(array: Array, elevation_deg: ArrayLike, sources: int) -> Floats:
    if array.axis_deg is not None:
        raise SetupError("a line measures only the angle to its axis; give that, and no elevation_deg")
    remedy = f"elevation_deg must be one angle from -90 to 90, or one for each of the {sources} sources"
    try:
        elevations = np.broadcast_to(np.asarray(elevation_deg, dtype=float), sources)
    except (TypeError, ValueError) as error:
        raise SetupError(remedy) from error
    if not (np.abs(elevations) <= 90).all():
        raise SetupError(remedy)
    return elevations


def _variances(F: Floats) -> Floats:
    """The diagonal of F^-1; infinite for a parameter that takes part in a null direction."""
    scale = np.sqrt(np.where(F.diagonal() > 0, F.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(F / np.outer(scale, scale))
    seen = values > 1e-13
    variances = (vectors[:, seen] ** 2 / values[seen]).sum(axis=1) / scale**2
    return np.where((vectors[:, ~seen] ** 2).sum(axis=1) > 1e-10, np.inf, variances)


def _covariance(name: str, value: ArrayLike, size: int) -> Complexes:
    matrix = np.asarray(value, dtype=complex)
    if matrix.shape in ((), (size,)):
        matrix = np.diag(np.broadcast_to(matrix, size))
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise SetupError(f"{name} must be finite and {size} x {size}, or its diagonal, or one number")
    slack = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.conj().T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise SetupError(f"{name} must be Hermitian and positive semidefinite")
    return matrix
