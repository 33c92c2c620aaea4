"""From the library's result to the plain, finite values that are served."""

import math

import numpy as np

from doastream.estimation.result import WIDEST_STD_DEG, Result, correlation_dict
from doastream.runtime.messages import Estimate

# A hard limiter's strongest products, the third harmonic and third-order intermodulation, are 9.5 dB down.
_DISTORTION_DB = 9.0
_DISTORTION = "the receiver clips, which can make what is 9 dB under the strongest source; lower the gain"


def served(result: Result, snapshots: int, solve_ms: float) -> Estimate:
    """Raises FloatingPointError if a direction, a power or the spectrum is not a number."""
    power, noise = np.asarray(result.spectrum.power, np.float64), result.noise_covariance
    sums = (s.angle_deg + s.power_db + (s.elevation_deg or 0.0) for s in result.sources)
    if not (np.isfinite(power).all() and all(map(math.isfinite, sums))):
        raise FloatingPointError("the result holds NaN or infinity")
    return Estimate(
        method=result.method,
        snapshots=snapshots,
        solve_ms=round(solve_ms, 3),
        sources=[source.to_dict() for source in result.sources],
        converged=None if result.solver is None else bool(result.solver.converged),
        notes=_notes(result),
        angles_deg=np.asarray(result.spectrum.angles_deg, np.float64).tobytes(),
        power=power.tobytes(),
        truncated=result.solver is not None and bool(result.solver.truncated),
        correlation=correlation_dict(result.correlation),
        fit=None if result.fit is None else result.fit.to_dict(),
        noise=b"" if noise is None else np.asarray(noise, np.complex128).tobytes(),
        noise_model=result.noise_model,
        solver=result.solver,
    )


def flag_distortion(estimate: Estimate, strongest_db: float) -> Estimate:
    """For a receiver that clips. Its products look like plane waves, so only their power tells them."""
    weak = [source for source in estimate.sources if source["power_db"] < strongest_db - _DISTORTION_DB]
    for source in weak:
        source["std_deg"] = WIDEST_STD_DEG
    return estimate._replace(notes=(*estimate.notes, _DISTORTION)) if weak else estimate


def _notes(result: Result) -> tuple[str, ...]:
    if result.notes or result.solver is None or result.solver.converged:
        return result.notes
    return (result.solver.detail or "the solver did not converge; the directions may be off",)
