"""Directions from samples, a recording or a feed. docs/guide/library.md describes the functions."""

import math
import os
from collections.abc import Generator, Iterable, Mapping, Sequence
from contextlib import closing
from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from doastream.api.bodies import offline_body
from doastream.errors import InputError, SetupError
from doastream.estimation.options import Method, method_name
from doastream.estimation.result import Fit, Learnt, Moment, Result, Source, Spectrum
from doastream.events.event import Event
from doastream.feeds.open import open_recording
from doastream.feeds.replay import DEFAULT_RATE_HZ
from doastream.feeds.schemes import scheme_of
from doastream.formats.samples.joined import Described
from doastream.library.keywords import KEYWORDS, errors_in_keywords, in_keywords, settings_of
from doastream.library.samples import recording_of, sorted_out
from doastream.model.array import Array
from doastream.offline.inputs import FeedReader, Input, prepared
from doastream.offline.timeline import Timeline
from doastream.offline.whole import estimate_whole
from doastream.runtime.messages import Estimate
from doastream.settings.processing import OVER_TIME, WAIT_SECONDS, Settings

Name = str | os.PathLike[str]
Data = ArrayLike | Name | Iterable[ArrayLike] | Iterable[Name]
Geometry = Array | Name | ArrayLike | None

_NO_RATE = f"no rate is known, so times and rates assume {DEFAULT_RATE_HZ:g} snapshots a second; give rate_hz"
_NO_SIGNAL = "no signal stands above the noise floor; name a fainter one with signals=[(OFFSET_HZ, WIDTH_HZ)]"


def estimate(
    data: Data,
    array: Geometry = None,
    *,
    rate_hz: float | None = None,
    wait_s: float = WAIT_SECONDS,
    **settings: Any,
) -> Result:
    """One result for all of `data`: (N, M) samples, blocks of them, a recording's paths or a feed's URL.

    `array` is an `Array`, a text such as "ula:8:0.5", positions in metres, or a file of them. A SigMF
    recording may state its own. Every other setting is a keyword that ends in its unit, such as
    `wavelength_m`, `frequency_hz`, `wave_speed_m_s`, `band_hz`, `method`, `sources` or `signals`.
    A feed may take `wait_s` to start, and is read for `duration_s`, by default 3.
    """
    with errors_in_keywords():
        for name in OVER_TIME:
            if word := next((w for w in (name, KEYWORDS[name]) if settings.get(w) is not None), None):
                raise SetupError(f"{word} concerns directions over time; use doastream.stream")
        whole = estimate_whole(*opened(data, array, rate_hz, wait_s, settings))
    return Result(**_fields(whole.estimate, whole.warnings, whole.learnt))


def stream(
    data: Data,
    array: Geometry = None,
    *,
    rate_hz: float | None = None,
    wait_s: float = WAIT_SECONDS,
    **settings: Any,
) -> Generator[Moment]:
    """A tracked result `update_rate_hz` times a second, from a sliding window of `window_s`.

    The arguments are those of `estimate`. A feed is read for `duration_s` or until the generator is closed,
    as it is when a `for` loop that holds the only reference to it is left.
    """
    with errors_in_keywords():
        source, checked = opened(data, array, rate_hz, wait_s, settings)
        return _moments(Timeline(checked, source))


def find_events(
    data: Data,
    array: Geometry = None,
    *,
    rate_hz: float | None = None,
    wait_s: float = WAIT_SECONDS,
    **settings: Any,
) -> Generator[Event]:
    """One `Event` for each transmission or utterance, once it has ended. It takes what `stream` takes."""
    with errors_in_keywords():
        source, checked = opened(data, array, rate_hz, wait_s, settings)
        return _events(Timeline(checked, source))


def _events(timeline: Timeline) -> Generator[Event]:
    with errors_in_keywords(), closing(timeline.estimates()) as estimates:
        for each in estimates:
            yield from each.ended
    yield from timeline.last_events()


def _moments(timeline: Timeline) -> Generator[Moment]:
    with errors_in_keywords(), closing(timeline.estimates()) as estimates:
        for seq, each in enumerate(estimates, 1):
            warnings = (*each.warnings, *[_NO_RATE] * (each.elapsed_s is None))
            time_s = each.snapshot / DEFAULT_RATE_HZ if each.elapsed_s is None else each.elapsed_s
            yield Moment(**_fields(each.estimate, warnings, each.learnt, seq, each.time), time_s=time_s)


def opened(
    data: Data, array: Geometry, rate_hz: float | None, wait_s: float, keywords: Mapping[str, Any]
) -> tuple[Input, Settings]:
    for word, value in (("rate_hz", 1 if rate_hz is None else rate_hz), ("wait_s", wait_s)):
        if not (isinstance(value, Real) and value > 0 and (word == "wait_s" or math.isfinite(value))):
            raise SetupError(f"{word} is {value!r:.80}; give a number above 0")
    rate_hz = rate_hz and float(rate_hz)
    names, samples = sorted_out(data)
    settings = settings_of(array, keywords, names)
    if len(names) == 1 and scheme_of(names[0]):
        return FeedReader(names[0], settings, wait_s, rate_hz), settings
    channels = settings.input_channels
    recording = open_recording(names, channels=channels) if names else recording_of(samples, channels)
    if rate_hz and recording.sample_rate_hz not in (None, rate_hz):
        raise InputError(f"the recording states a rate of {recording.sample_rate_hz:g} Hz; leave out rate_hz")
    return prepared(Described(recording, rate_hz, None, None), settings), settings


def _fields(
    estimate: Estimate,
    warnings: Sequence[str],
    learnt: Learnt | None,
    seq: int = 1,
    time: float | None = None,
) -> dict[str, Any]:
    """Those of a `Result`."""
    notes = [*warnings, *estimate.notes, *[_NO_SIGNAL] * bool(estimate.radio and not estimate.signals)]
    notes += [
        f"at {each.frequency_hz:.10g} Hz: {note}" for each in estimate.signals for note in each.estimate.notes
    ]
    noise, fit, correlation = np.frombuffer(estimate.noise, complex), estimate.fit, estimate.correlation
    if fit:
        fit = fit | {
            "dead_channels": tuple(fit["dead_channels"]),
            "causes": tuple(map(in_keywords, fit["causes"])),
        }
    return {
        "sources": tuple(Source(**source) for source in estimate.sources),
        "spectrum": Spectrum(np.frombuffer(estimate.angles_deg), np.frombuffer(estimate.power)),
        "method": method_name(cast(Method, estimate.method)),
        "snapshots": estimate.snapshots,
        "solver": estimate.solver,
        "notes": tuple(map(in_keywords, dict.fromkeys(notes))),
        "noise_covariance": noise.reshape(math.isqrt(len(noise)), -1) if len(noise) else None,
        "correlation": correlation
        and correlation["magnitude"] * np.exp(1j * np.radians(correlation["phase_deg"])),
        "fit": fit and Fit(**fit),
        "noise_model": estimate.noise_model,
        "context": offline_body(estimate, learnt, seq, time),
    }
