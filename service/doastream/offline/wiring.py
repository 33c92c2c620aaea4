"""The verdict on the wiring in words, and the flags that mend it.

Some order may fit an uncalibrated array by luck. Flags are printed only if the chance of so good a match,
among all the wirings tried, is below 0.2% (10% with a calibration). They replace the --channels, --swap-iq
and --offset that were given. On a symmetric array swapped I/Q looks like a reordering, so both are printed.
"""

import shlex

import numpy as np

from doastream.estimation.alignment.rewiring import Rewiring, mirrors, rotations
from doastream.estimation.alignment.wavefront import Wavefront, wavefront
from doastream.estimation.alignment.wiring import (
    BAND_ANGLE_TOLERANCE_DEG,
    Wiring,
    judge_wiring,
    most_sensitive_angle_deg,
)
from doastream.offline.findings import Finding
from doastream.runtime.messages import Estimate
from doastream.runtime.observation import Observation, Observed
from doastream.runtime.phrases import in_words

# Looser than for a calibration, since a fault turns phases by tens of degrees.
_MOST_RESIDUAL_DB = -8.0
# In standard errors of a noise bin's coherence. A miswired array may give no direction at all.
_LEAST_BAND_SHARE = 1.5
_LISTED = 3


def check_wiring(
    observation: Observation,
    heard: Observed,
    angle_deg: float,
    estimate: Estimate,
    elevation_deg: float | None = None,
) -> Finding:
    assert heard.wavelengths_m is not None  # the estimate needed them too
    array = observation.settings.geometry
    if observation.settings.body and observation.settings.band:
        text = "not judged: over a band, only an open array's phases are known; select one tone with --offset"
        return Finding("wiring", "problem", text, {"verdict": "no_source", "certain": False, "flags": None})
    fronts = [wavefront(R, observation.support) for R in heard.covariances]
    weights = np.array([np.median(front.share) ** 2 for front in fronts])
    if not _has_reference(fronts, heard, estimate):
        return _no_source(observation)
    absorbed_deg = observation.calibration.angle_deg if observation.calibration else None
    responses = np.array([front.response for front in fronts])
    wiring = judge_wiring(
        array,
        responses,
        weights,
        heard.wavelengths_m,
        angle_deg,
        bool(observation.calibration),
        absorbed_deg,
        elevation_deg=elevation_deg,
        response=observation.settings.response_at(float(heard.wavelengths_m[0])),
    )
    lines = _verdict(observation, wiring, angle_deg)
    if wiring.verdict != "right":
        lines += _other_angle(observation, estimate, angle_deg)
    if wiring.corrections and absorbed_deg is not None:
        lines.append("The calibration was made with the wrong wiring: calibrate again with those flags")
    if doubts := _doubts(observation, wiring):
        better_deg = most_sensitive_angle_deg(
            array, heard.wavelengths_m, absorbed_deg, observation.settings.sector
        )
        lines += [*doubts, f"To be sure, check again with the source near {better_deg:g} degrees"]
    facts = {
        "verdict": "undecided" if wiring.verdict == "right" and doubts else wiring.verdict,
        "certain": not doubts and wiring.verdict != "unexplained",
        "phase_error_deg": wiring.error_deg,
        "coupling_db": wiring.model and wiring.model.coupling_db,
        "elevation_deg": (wiring.model and wiring.model.elevation_deg) or elevation_deg,
        "flags": mending_flags(observation, wiring.corrections[0]) if wiring.corrections else None,
        "equivalent_flags": [mending_flags(observation, correction) for correction in wiring.corrections[1:]],
    }
    if wiring.verdict == "right":
        return Finding("wiring", "warning" if doubts else "ok", "\n".join(lines), facts)
    return Finding("wiring", "problem", "\n".join(lines), facts)


def mending_flags(observation: Observation, correction: Rewiring) -> list[str]:
    """To add at the end of the present command, where they beat those given before."""
    settings, flags = observation.settings, []
    if correction.moved:
        flags += ["--channels", ",".join(str(observation.channels[k]) for k in correction.order)]
        if observation.positions_follow_channels:
            flags += _pinned_array(observation)
    if correction.conjugate:
        flags.append("--no-swap-iq" if settings.swap_iq else "--swap-iq")
        if settings.offset:  # the spectrum turns over, and the signal with it
            flags += ["--offset", f"{-settings.offset:.12g}"]
    return flags


def _pinned_array(observation: Observation) -> list[str]:
    """--array sets the recording's heading aside with its positions, so that is given again."""
    settings = observation.settings
    rows = ",".join(f"[{','.join(f'{x:.7g}' for x in row)}]" for row in settings.geometry.positions_m)
    heading = [] if settings.heading is None else ["--heading", f"{settings.heading:.12g}"]
    return ["--array", f"[{rows}]", *heading]


def _has_reference(fronts: list[Wavefront], heard: Observed, estimate: Estimate) -> bool:
    if len(fronts) == 1:
        return fronts[0].present(heard.snapshots) and fronts[0].residual_db < _MOST_RESIDUAL_DB
    # A short word leaves each bin only a few snapshots, so the bins count together.
    share = np.mean([np.median(front.share) for front in fronts])
    return bool(estimate.detected) or share * np.sqrt(heard.snapshots) > _LEAST_BAND_SHARE


def _no_source(observation: Observation) -> Finding:
    text = "not judged: no single source dominates; turn the reference up and silence the others"
    if offset_hz := observation.settings.offset:
        text += f". If I and Q are swapped, the signal is at --offset {-offset_hz:.12g}"
    return Finding("wiring", "problem", text, {"verdict": "no_source", "certain": False, "flags": None})


def _verdict(observation: Observation, wiring: Wiring, angle_deg: float) -> list[str]:
    source = f"a source at {angle_deg:g} degrees"
    given = f", given {in_words(wiring.model)}" if wiring.model else ""
    if wiring.verdict == "right":
        left_deg = wiring.model.error_deg if wiring.model else wiring.error_deg
        return [f"the phases match {source}, to {left_deg:.1f} degrees rms{given}"]
    if wiring.verdict == "unexplained":
        return [
            f"the phases do not match {source}, and no rewiring explains them better than chance",
            f"Check the angle, the positions and the {_unexplained_advice(observation)}",
        ]
    correction, *others = wiring.corrections
    return [
        f"found {_fault(observation, correction)}. Mended, the phases match {source} to "
        f"{wiring.corrected_error_deg:.1f} degrees rms{given}",
        f"Add: {shlex.join(mending_flags(observation, correction))}",
        *(
            f"This array cannot tell that from {_fault(observation, other)}; "
            f"{shlex.join(mending_flags(observation, other))} gives the same directions"
            for other in others
        ),
    ]


def _unexplained_advice(observation: Observation) -> str:
    if observation.settings.band:
        return "wave speed"
    if observation.calibration is None:
        return (
            "wavelength, and lower a source that is high above a roof; if all that is right, run "
            "`doastream calibrate --splitter` and check with that"
        )
    return (
        "wavelength. If they are right and the receiver has not restarted, the errors may change with "
        "direction, which no calibration mends; measure a response with `doastream calibrate --angles`"
    )


def _other_angle(observation: Observation, estimate: Estimate, angle_deg: float) -> list[str]:
    """A mistaken angle can look just like a fault."""
    if len(estimate.detected) != 1 or not (estimate.fit and estimate.fit["good"]):
        return []
    found_deg, elevation_deg = (estimate.detected[0][name] for name in ("angle_deg", "elevation_deg"))
    mirror_deg = observation.settings.geometry.mirror_angle_deg(found_deg, elevation_deg)
    twins_deg = [found_deg] if mirror_deg is None else [found_deg, mirror_deg]
    if any(abs((twin - angle_deg + 180) % 360 - 180) <= BAND_ANGLE_TOLERANCE_DEG / 2 for twin in twins_deg):
        return []
    return [
        f"As wired, the data fit a source at {found_deg:.1f} degrees: make sure that your angle runs "
        "counter-clockwise from +x"
    ]


def _doubts(observation: Observation, wiring: Wiring) -> list[str]:
    doubts = [
        f"One suspect is {_fault(observation, suspect)}, "
        "but an uncalibrated array might match that by chance. "
        f"Only if you know its channels to be phase-matched, "
        f"try {shlex.join(mending_flags(observation, suspect))}"
        for suspect in (() if wiring.corrections else wiring.alternatives)
    ]
    for faults, sentence in (
        (wiring.alternatives if wiring.corrections else (), "Other faults fit this angle as well: {}"),
        (wiring.undetectable, "From this angle some faults would not show: {}"),
    ):
        mended = wiring.corrections[0].order if wiring.corrections and faults is wiring.undetectable else None
        names = [_fault(observation, fault, mended) for fault in faults]
        if faults is wiring.alternatives:
            names = [
                f"{n} ({shlex.join(mending_flags(observation, f))})"
                for n, f in zip(names, faults, strict=True)
            ]
        if names := list(dict.fromkeys(names)):
            more = f", and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
            doubts.append(sentence.format(", ".join(names[:_LISTED]) + more))
    return doubts


def _fault(observation: Observation, rewiring: Rewiring, after: tuple[int, ...] | None = None) -> str:
    array, parts = observation.settings.geometry, []
    channels = [observation.channels[k] for k in after or range(array.size)]
    ring = array.axis_deg is None
    if rewiring.order in mirrors(array.size, ring):
        parts.append("mirrored order")
    elif len(rewiring.moved) == 2:
        parts.append("swapped channels {} and {}".format(*sorted(channels[k] for k in rewiring.moved)))
    elif rewiring.moved:
        parts.append(
            "rotated order" if ring and rewiring.order in rotations(array.size) else "shuffled channels"
        )
    return " with ".join([*parts, *["swapped I/Q"] * rewiring.conjugate])
