"""From what was heard to findings on the rate, losses, channels, aliasing and fit.

Problems: data that stop for --stale-after, over 1% of frames lost, a channel that is 35 dB below the median,
stuck, deaf to the source or clipped, aliasing, and a bad fit. Warnings: any loss, a rate 15% off, no source.
Clipping is seen in the feed's flags and in samples piled on one extreme, so not if it was filtered later.
"""

import numpy as np

from doastream.dsp.input_watch import InputWatch
from doastream.errors import InputError
from doastream.estimation.alignment.wavefront import wavefront
from doastream.estimation.phrases import Topic
from doastream.model.aliasing import ALIASING
from doastream.offline.findings import Finding
from doastream.offline.wiring import check_wiring
from doastream.runtime.messages import Estimate
from doastream.runtime.observation import Observation, Observed
from doastream.runtime.phrases import channel_names

# A few seconds of bursty frames measure a rate no better than this.
_RATE_TOLERANCE = 0.15
_LOSS_SHARE = 0.01
_LOSS_WORDS = {
    "gap": "missing",
    "wrong_size": "unsuited to the settings",
    "non_finite": "with NaN or infinity",
}
_SCATTERING = "response: something near the antennas scatters; measure it with `doastream calibrate --angles`"


def check(
    observation: Observation, angle_deg: float | None, elevation_deg: float | None = None
) -> list[Finding]:
    """With no usable data, the only finding has the topic "data" and says why."""
    try:
        heard = observation.heard()
    except InputError as error:
        return [Finding("data", "problem", str(error))]
    estimate, warnings = observation.solve()
    channels = _channels(observation, heard)
    findings = [_rate(observation), _loss(observation.input), channels, *_set_up(warnings)]
    if angle_deg is None:
        return [*findings, _fit(estimate)]
    if channels.facts["dead"]:
        wiring = Finding("wiring", "warning", "not judged; mend the dead channels first")
    else:
        wiring = check_wiring(observation, heard, angle_deg, estimate, elevation_deg)
    return [*findings, _fit(estimate, wiring), wiring]


def _rate(observation: Observation) -> Finding:
    stated_hz, measured_hz = observation.input.sample_rate_hz, observation.measured_rate_hz
    facts = {"snapshots": observation.input.snapshots, "stated_hz": stated_hz, "measured_hz": measured_hz}
    text = f"{observation.input.snapshots} snapshots"
    text += f", arriving at {measured_hz:,.0f} per second" if measured_hz else ""
    text += f"; the input states {stated_hz:,.0f} per second" if stated_hz else "; the input states no rate"
    if observation.silent_s > observation.settings.stale_after:
        why = observation.problem or "check the sender"
        return Finding("rate", "problem", f"{text}. Then none for {observation.silent_s:.1f} s: {why}", facts)
    if stated_hz and measured_hz and abs(measured_hz / stated_hz - 1) > _RATE_TOLERANCE:
        advice = "Unless the sender works in bursts, the stated rate is wrong or something cannot keep up"
        return Finding("rate", "warning", f"{text}. {advice}", facts)
    return Finding("rate", "ok", text, facts)


def _loss(watch: InputWatch) -> Finding:
    lost, facts = watch.losses.total(), {"frames": watch.frames, "lost": dict(watch.losses)}
    if not lost:
        return Finding("loss", "ok", "no frames were lost", facts)
    kinds = ", ".join(f"{count} {_LOSS_WORDS.get(kind, kind)}" for kind, count in watch.losses.items())
    text = f"{lost} of {lost + watch.frames} frames were lost ({kinds}); the last: {watch.last_loss}"
    return Finding("loss", "problem" if lost > _LOSS_SHARE * watch.frames else "warning", text, facts)


def _channels(observation: Observation, heard: Observed) -> Finding:
    levels, channels = observation.levels, np.array(observation.channels)
    dead, clipped, deaf = levels.dead(), observation.clipped(), np.zeros(len(channels), bool)
    if len(heard.covariances) == 1:
        deaf = wavefront(heard.covariances[0], observation.support).unreached(heard.snapshots) & ~dead
    level_db = 10 * np.log10(np.maximum(levels.power(), 1e-30))
    facts = {
        "dead": channels[dead | deaf].tolist(),
        "clipped": channels[clipped].tolist(),
        "level_db": level_db.round(2).tolist(),
    }
    faults = [
        sentence.format(channel_names(observation.channels, faulty))
        for faulty, sentence in (
            (dead, "dead: {}; check the cables, or leave them out with --channels and --array"),
            (deaf, "the others' signal is missing from {}; check the antenna, the clock and the I/Q order"),
            (clipped, "clipped: {}; turn the gain down"),
        )
        if faulty.any()
    ]
    if faults:
        return Finding("channels", "problem", "\n".join(faults), facts)
    text = f"all {len(channels)} are alive and none clips; their levels lie within {np.ptp(level_db):.1f} dB"
    return Finding("channels", "ok", text, facts)


def _set_up(warnings: tuple[str, ...]) -> list[Finding]:
    """The warnings that the service would give."""
    aliasing = next((warning for warning in warnings if warning.startswith(ALIASING)), None)
    text = aliasing or "no two directions in the searched sector look the same"
    return [
        Finding("aliasing", "problem" if aliasing else "ok", text),
        *(Finding("settings", "warning", warning) for warning in warnings if warning != aliasing),
    ]


def _fit(estimate: Estimate, wiring: Finding | None = None) -> Finding:
    angles_deg, fit = [source["angle_deg"] for source in estimate.detected], estimate.fit
    facts = {"angles_deg": angles_deg, "fit": fit}
    listed = ", ".join(f"{angle:.1f}" for angle in angles_deg)
    found = f"{len(angles_deg)} source{'s' * (len(angles_deg) > 1)}, at {listed} degrees"
    if fit and not fit["good"]:
        causes = [cause for cause in fit["causes"] if not cause.startswith(_ruled_out(wiring))]
        heading = "the data do not fit the declared array and noise"
        # Antennas that scatter are no fault to mend, and the directions stand.
        usable = bool(angles_deg) and all(cause.startswith(Topic.RESPONSE) for cause in causes[:1])
        heading += f"; {found}" * usable + ". Likely causes:"
        return Finding(
            "fit",
            "warning" if usable else "problem",
            "\n- ".join([heading, *(causes or [_SCATTERING])]),
            facts,
        )
    if not angles_deg:
        return Finding("fit", "warning", "no source was heard, so there is nothing to fit", facts)
    if not fit:
        return Finding("fit", "warning", f"{found}; --method auto would judge the fit too", facts)
    return Finding("fit", "ok", f"the data fit the declared array and noise: {found}", facts)


def _ruled_out(wiring: Finding | None) -> tuple[str, ...]:
    """The causes of a bad fit that a source at a known angle has spoken against."""
    if wiring is None or wiring.facts.get("verdict") not in ("right", "undecided"):
        return ()
    return (Topic.ORDER,) if wiring.facts["coupling_db"] is None else (Topic.ORDER, Topic.CALIBRATION)
