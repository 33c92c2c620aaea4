"""Judging an array's wiring from one source at a known angle."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from doastream.estimation.alignment.evidence import WavefrontModel
from doastream.estimation.alignment.false_alarm import false_alarm_probability
from doastream.estimation.alignment.posterior import WiringPosterior, wiring_posterior
from doastream.estimation.alignment.reference_source import ANGLE_TOLERANCE_DEG, ReferenceSource
from doastream.estimation.alignment.rewiring import Phases, Rewiring, equivalent, families, mirrors, swaps
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.model.types import Complexes, Floats

# The false-alarm probability allowed for a family of rewirings: to state a correction, and to suspect one.
MAX_FALSE_ALARM, _SUSPECT_FALSE_ALARM = 0.002, 0.1
# A talker is placed less exactly than a transmitter, and may be above the array.
BAND_ANGLE_TOLERANCE_DEG = 6.0
_ELEVATIONS_DEG = (68, 50, 25, 0, 40, 60, 75)
# Rms phase errors: none worth correcting, and the most that still is a match. Echoes raise the latter.
_NEGLIGIBLE_DEG, _MATCH_DEG, _BAND_MATCH_DEG = 3.0, 15.0, 45.0
# Errors within this ratio or this difference of each other are a tie.
_TIE, _TIE_DEG = 1.25, 1.0
# Posterior probabilities: the present wiring is accepted above the first, and rejected below the second.
_ACCEPTED, _REJECTED = 0.03, 0.01


@dataclass(frozen=True, slots=True)
class Wiring:
    verdict: Literal["right", "miswired", "unexplained"]
    error_deg: float
    """The rms phase error as wired now."""
    corrections: tuple[Rewiring, ...] = ()
    """The simplest rewiring that fits, then any others that give the same directions everywhere."""
    corrected_error_deg: float | None = None
    undetectable: tuple[Rewiring, ...] = ()
    """Common faults that would not show from this angle, in the wiring as corrected."""
    alternatives: tuple[Rewiring, ...] = ()
    """Rewirings that fit this angle as well as the correction does, and differ from it elsewhere.
    Without a correction: one that fits, but might by chance."""
    model: WavefrontModel | None = None
    """The coupling or the elevation that the match needs, in the wiring as corrected."""


def judge_wiring(
    array: Array,
    responses: Complexes,
    weights: Floats,
    wavelengths_m: Floats,
    angle_deg: float,
    calibrated: bool = False,
    calibrated_at_deg: float | None = None,
    *,
    elevation_deg: float | None = None,
    response: Response | None = None,
) -> Wiring:
    """`responses` is (bins, M). Several bins mean real samples, which have no I and Q.

    A calibration at an angle makes any wiring right at that angle, so only the change from there counts.
    """
    reference = ReferenceSource(array, angle_deg, elevation_deg, response)
    expected, absorbed = _expected(reference, wavelengths_m), None
    if calibrated_at_deg is not None:
        absorbed = ReferenceSource(array, calibrated_at_deg, None, response).nominal(wavelengths_m[0])
        responses, expected = responses / absorbed, expected / absorbed
    phases = Phases(np.exp(1j * np.angle(responses)), weights / weights.sum(), expected)
    wiring = _by_phases(array, phases, calibrated)
    if len(wavelengths_m) > 1 or (wiring.verdict == "right" and wiring.error_deg <= _NEGLIGIBLE_DEG):
        return wiring
    posterior = wiring_posterior(reference, wavelengths_m[0], responses[0], phases, calibrated, absorbed)
    return _revised(wiring, posterior, array)


def _revised(wiring: Wiring, posterior: WiringPosterior, array: Array) -> Wiring:
    """Phases alone mistake coupling or elevation for a fault, or the reverse."""
    faults, error_deg = posterior.likely_faults(), wiring.error_deg
    if posterior.right + posterior.unmatched >= _REJECTED and not (
        wiring.corrections and posterior.right < _REJECTED
    ):
        if posterior.right < _ACCEPTED or posterior.right < posterior.unmatched / 10:
            verdict: Literal["right", "unexplained"] = "unexplained"
            if wiring.verdict == "right" and posterior.right >= _REJECTED:
                verdict = "right"
            return Wiring(
                verdict,
                error_deg,
                undetectable=wiring.undetectable,
                alternatives=wiring.alternatives or posterior.suspects(),
            )
        model = posterior.model(None)
        alternatives = wiring.alternatives if wiring.verdict == "right" and model is None else ()
        return Wiring(
            "right",
            error_deg,
            undetectable=tuple(dict.fromkeys([*wiring.undetectable, *posterior.suspects()])),
            alternatives=alternatives,
            model=model,
        )
    if wiring.corrections and any(equivalent(array, wiring.corrections[0], fault) for fault in faults):
        if posterior.model(wiring.corrections[0]) is None:
            return wiring
    elif posterior.right + posterior.unmatched >= _REJECTED:
        return Wiring("unexplained", error_deg, alternatives=posterior.suspects())
    correction = faults[0]
    same = [fault for fault in faults[1:] if equivalent(array, fault, correction)]
    return Wiring(
        "miswired",
        error_deg,
        (correction, *same),
        posterior.models[correction].error_deg,
        alternatives=tuple(fault for fault in faults[1:] if fault not in same),
        model=posterior.model(correction),
    )


def _by_phases(array: Array, phases: Phases, calibrated: bool) -> Wiring:
    band = len(phases.measured) > 1
    error_deg = phases.error_deg(Rewiring(tuple(range(array.size))))
    # No error of gain or phase mimics a delay across a band, so there are no false alarms there.
    false_alarm = math.inf if band else _SUSPECT_FALSE_ALARM if calibrated else MAX_FALSE_ALARM
    corrections, alternatives = _corrections(array, phases, error_deg, false_alarm)
    if corrections:
        residual_deg = phases.error_deg(corrections[0])
        return Wiring(
            "miswired",
            error_deg,
            corrections,
            residual_deg,
            _undetectable(array, phases, residual_deg),
            alternatives,
        )
    suspects = (
        _corrections(array, phases, error_deg, _SUSPECT_FALSE_ALARM)[0][:1]
        if false_alarm == MAX_FALSE_ALARM
        else ()
    )
    if error_deg > _match_deg(phases):
        return Wiring("unexplained", error_deg, alternatives=suspects)
    return Wiring(
        "right", error_deg, undetectable=_undetectable(array, phases, error_deg), alternatives=suspects
    )


def _match_deg(phases: Phases) -> float:
    return _BAND_MATCH_DEG if len(phases.measured) > 1 else _MATCH_DEG


def _corrections(
    array: Array, phases: Phases, error_deg: float, false_alarm: float
) -> tuple[tuple[Rewiring, ...], tuple[Rewiring, ...]]:
    """`Wiring.corrections` and `Wiring.alternatives`; both empty if no rewiring is a clear gain."""
    if error_deg <= _NEGLIGIBLE_DEG:
        return (), ()
    kinds = families(array, phases)
    errors = {rewiring: phases.error_deg(rewiring) for family, _ in kinds for rewiring in family}
    tie_deg = max(_TIE * min(errors.values()), min(errors.values()) + _TIE_DEG)
    for family, tried in kinds if error_deg > tie_deg else ():
        ties = [r for r in family if errors[r] <= min(tie_deg, _match_deg(phases))]
        if ties := [
            r for r in ties if tried * false_alarm_probability(phases, errors[r], error_deg) < false_alarm
        ]:
            correction = min(
                ties, key=lambda r: (r.conjugate and bool(r.moved), round(errors[r], 6), r.conjugate)
            )
            same = [r for r in ties if r != correction and equivalent(array, r, correction)]
            alternatives = [
                r for r in errors if errors[r] <= tie_deg and not equivalent(array, r, correction)
            ]
            return (correction, *same), tuple(alternatives)
    return (), ()


def most_sensitive_angle_deg(
    array: Array,
    wavelengths_m: Floats,
    calibrated_at_deg: float | None = None,
    sector_deg: tuple[float, float] | None = None,
) -> float:
    """The whole angle from which the least visible common fault shows most."""
    low, high = sector_deg or array.range_deg
    angles = math.ceil(low) + np.arange(max(int((high - low) % 360 or 360), 1))
    some_m = wavelengths_m[:: max(len(wavelengths_m) // 8, 1)]
    ideal = np.array([array.steering(angles, wavelength).T for wavelength in some_m])
    if calibrated_at_deg is not None:
        ideal /= array.steering(calibrated_at_deg, wavelengths_m[0]).T
    least = np.full(len(angles), np.inf)
    for fault in _common_faults(array, band=len(wavelengths_m) > 1):
        measured = ideal[..., fault.order]
        beams = (ideal * (measured if fault.conjugate else measured.conj())).mean(axis=-1)
        least = np.minimum(least, 1 - (np.abs(beams) ** 2).mean(axis=0))
    return float(angles[least.round(9).argmax()] % 360)


def _expected(reference: ReferenceSource, wavelengths_m: Floats) -> Complexes:
    """(directions, bins, M). The middle direction is the nominal one."""
    band, array = len(wavelengths_m) > 1, reference.array
    reach_deg = BAND_ANGLE_TOLERANCE_DEG if band else ANGLE_TOLERANCE_DEG
    offsets_deg = np.linspace(-reach_deg, reach_deg, 7 if band else 17)
    elevations_deg = np.array([reference.elevation_deg or 0.0])
    if band and array.axis_deg is None and reference.elevation_deg is None:
        elevations_deg = np.array(_ELEVATIONS_DEG, float) if array.level else np.linspace(-70, 70, 15)
    return np.stack([reference.vectors(w, offsets_deg, elevations_deg) for w in wavelengths_m], axis=1)


def _common_faults(array: Array, band: bool) -> list[Rewiring]:
    as_wired, mirrored = Rewiring(tuple(range(array.size))), mirrors(array.size, array.axis_deg is None)
    faults = [Rewiring(order) for order in (*mirrored, *swaps(array.size))]
    if not band:
        # Where a mirror and swapped I/Q cancel, either one is taken for the other.
        both = [Rewiring(order, True) for order in mirrored]
        faults = [
            Rewiring(as_wired.order, True),
            *faults,
            *(r for r in both if not equivalent(array, r, as_wired)),
        ]
    return list(dict.fromkeys(faults))


def _undetectable(array: Array, phases: Phases, error_deg: float) -> tuple[Rewiring, ...]:
    ideal = replace(phases, measured=phases.expected[len(phases.expected) // 2])
    # A fault of about the size of the error that is left may be its cause, or be lost in it.
    least_deg = max(_TIE**2 * error_deg, _NEGLIGIBLE_DEG)
    faults = _common_faults(array, band=len(phases.measured) > 1)
    return tuple(fault for fault in faults if ideal.error_deg(fault) <= least_deg)
