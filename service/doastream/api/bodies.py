"""Builds the /doa, /spectrum and /noise objects. This is the hot path, so pydantic stays out of it."""

import math
from typing import Any

import numpy as np
import orjson

from doastream.estimation.result import Learnt
from doastream.model.pose import Pose
from doastream.model.types import Floats
from doastream.runtime.messages import Beam, Estimate
from doastream.runtime.state import Verdict


def doa_body(
    verdict: Verdict,
    estimate: Estimate | None,
    *,
    seq: int,
    method: str,
    time: float | None = None,
    age_s: float | None = None,
    config_version: int = 1,
    station: str | None = None,
    pose: Pose | None = None,
) -> dict[str, Any]:
    """A `schemas.Doa`. `method` and `pose` are those to name while there is no estimate."""
    current = estimate if verdict.state == "ok" else None
    pose = (current and current.pose) or pose or Pose()
    fit = current.fit if current else None
    return {
        "state": verdict.state,
        "detail": verdict.detail,
        "seq": seq,
        "config_version": config_version,
        "station": station,
        "time": time,
        "age_s": age_s,
        **pose.served(),
        "heading_source": pose.heading_source,
        "pose_detail": pose.detail,
        "tuned_hz": estimate.tuned_hz if estimate else None,
        "method": estimate.method if estimate else method,
        "snapshots": estimate.snapshots if estimate else None,
        "solve_ms": estimate.solve_ms if estimate else None,
        "converged": estimate.converged if estimate else None,
        "truncated": estimate.truncated if estimate else None,
        "fit": fit and {name: fit[name] for name in ("good", "misfit", "coupling_db")},
        "noise_model": current.noise_model if current else None,
        "sources": current.sources if current else [],
        "correlation": current.correlation if current else None,
        "signals": signal_bodies(current),
    }


def offline_body(
    estimate: Estimate, learnt: Learnt | None, seq: int = 1, time: float | None = None
) -> dict[str, Any]:
    """A `schemas.Doa` for an estimate that no service made."""
    body = doa_body(Verdict.ok(estimate), estimate, seq=seq, method=estimate.method, time=time)
    return body | {"learnt": learnt_body(learnt)}


def learnt_body(learnt: Learnt | None) -> dict[str, Any] | None:
    """A `schemas.Learnt`."""
    return None if learnt is None else learnt.to_dict()


def noise_matrix(estimate: Estimate | None) -> dict[str, Any] | None:
    """A `schemas.ComplexMatrix`, if the estimate has a usable noise covariance."""
    entries = np.frombuffer(estimate.noise if estimate else b"", np.complex128)
    if not len(entries) or not np.isfinite(entries).all():
        return None
    matrix = entries.reshape(math.isqrt(len(entries)), -1)
    return {"real": matrix.real.tolist(), "imag": matrix.imag.tolist()}


def spectrum_json(curve: Estimate | Beam | None) -> orjson.Fragment:
    """A `schemas.Spectrum`, encoded once to be embedded many times."""
    curve = curve or Beam()
    spectrum = {"angles_deg": angles_list(curve.angles_deg), "power": np.frombuffer(curve.power)}
    return orjson.Fragment(orjson.dumps(spectrum, option=orjson.OPT_SERIALIZE_NUMPY))


def angles_list(raw: bytes) -> Floats:
    """Rounded, because a grid's 0.30000000000000004 would be sent to every client with every result."""
    return np.frombuffer(raw).round(9)


def signal_bodies(estimate: Estimate | None) -> list[dict[str, Any]] | None:
    """Each a `schemas.Signal`, from the lowest frequency up."""
    if estimate is None or estimate.radio is None:
        return None
    return [
        {
            "id": signal.id,
            "frequency_hz": signal.frequency_hz,
            "bandwidth_hz": signal.bandwidth_hz,
            "snr_db": signal.snr_db,
            "age_s": signal.age_s,
            "waiting": signal.waiting,
            **(signal.estimate.pose or Pose()).served(),
            "snapshots": signal.estimate.snapshots,
            "fit_good": signal.estimate.fit and signal.estimate.fit["good"],
            "detail": "; ".join(signal.estimate.notes) or None,
            "angles_deg": [s["angle_deg"] for s in signal.estimate.direct],
        }
        for signal in sorted(estimate.signals, key=lambda signal: signal.frequency_hz)
    ]


def radio_json(estimate: Estimate | None) -> orjson.Fragment | None:
    """A `schemas.Radio`, encoded once to be embedded many times."""
    if estimate is None or (radio := estimate.radio) is None:
        return None
    body = {
        "low_hz": radio.low_hz,
        "high_hz": radio.high_hz,
        "power_db": np.frombuffer(radio.power_db, np.float32).round(1),
        "floor_db": np.frombuffer(radio.floor_db, np.float32).round(1),
        "signals": signal_bodies(estimate),
    }
    return orjson.Fragment(orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY))
