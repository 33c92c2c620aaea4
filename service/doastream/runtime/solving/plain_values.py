"""From the library's result to the plain, finite values that are served."""

import math
from typing import Any

import numpy as np

from doastream.estimation.result import Fit, Result, Source
from doastream.model.types import Complexes
from doastream.runtime.messages import Estimate

# An unbounded error bar is served as "anywhere", because null would read as "this method gives none".
_WIDEST_STD_DEG = 180.0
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
        sources=[_source(source) for source in result.sources],
        converged=None if result.solver is None else bool(result.solver.converged),
        notes=_notes(result),
        angles_deg=np.asarray(result.spectrum.angles_deg, np.float64).tobytes(),
        power=power.tobytes(),
        truncated=result.solver is not None and bool(result.solver.truncated),
        correlation=_correlation(result.correlation),
        fit=None if result.fit is None else _fit(result.fit),
        noise=b"" if noise is None else np.asarray(noise, np.complex128).tobytes(),
        noise_model=result.noise_model,
    )


def flag_distortion(estimate: Estimate, strongest_db: float) -> Estimate:
    """For a receiver that clips. Its products look like plane waves, so only their power tells them."""
    weak = [source for source in estimate.sources if source["power_db"] < strongest_db - _DISTORTION_DB]
    for source in weak:
        source["std_deg"] = _WIDEST_STD_DEG
    return estimate._replace(notes=(*estimate.notes, _DISTORTION)) if weak else estimate


def _source(source: Source) -> dict[str, Any]:
    return {
        "angle_deg": float(source.angle_deg),
        "power_db": float(source.power_db),
        "std_deg": _bounded(source.std_deg),
        "snr_db": _finite(source.snr_db),
        "bearing_deg": None,
        "mirror_bearing_deg": None,
        "track_id": None,
        "smoothed_deg": None,
        "smoothed_bearing_deg": None,
        "rate_deg_s": None,
        "elevation_deg": _finite(source.elevation_deg),
        "elevation_std_deg": _bounded(source.elevation_std_deg),
        "smoothed_elevation_deg": None,
        "spread_deg": _finite(source.spread_deg),
        "echo_of": None if source.echo_of is None else int(source.echo_of),
        "frequency_hz": source.frequency_hz,
        "bandwidth_hz": source.bandwidth_hz,
        "signal_id": None,
        "guess": bool(source.guess),
    }


def _bounded(std_deg: float | None) -> float | None:
    if std_deg is None:
        return None
    return float(std_deg) if std_deg < _WIDEST_STD_DEG else _WIDEST_STD_DEG


def _correlation(matrix: Complexes | None) -> dict[str, list[list[float]]] | None:
    rows: list[list[complex]] = [] if matrix is None else matrix.tolist()
    if matrix is None or not math.isfinite(abs(sum(map(sum, rows)))):
        return None
    return {
        "magnitude": [[min(round(abs(c), 6), 1.0) for c in row] for row in rows],
        "phase_deg": [[round(math.degrees(math.atan2(c.imag, c.real)), 4) for c in row] for row in rows],
    }


def _fit(fit: Fit) -> dict[str, Any]:
    return {
        "good": bool(fit.good),
        "misfit": _finite(fit.misfit),
        "gain_error_db": _finite(fit.gain_error_db),
        "phase_error_deg": _finite(fit.phase_error_deg),
        "coupling_db": _finite(fit.coupling_db),
        "dead_channels": [int(channel) for channel in fit.dead_channels],
        "causes": list(fit.causes),
    }


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _notes(result: Result) -> tuple[str, ...]:
    if result.notes or result.solver is None or result.solver.converged:
        return result.notes
    return (result.solver.detail or "the solver did not converge; the directions may be off",)
