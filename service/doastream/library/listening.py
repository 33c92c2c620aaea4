"""Sources' audio as arrays. docs/guide/listen.md describes both functions."""

import math
from collections import defaultdict
from dataclasses import dataclass
from numbers import Real
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from doastream.errors import SetupError
from doastream.library.directions import Data, Geometry, opened
from doastream.library.keywords import errors_in_keywords, in_keywords
from doastream.library.samples import sorted_out
from doastream.offline.inputs import FeedReader
from doastream.offline.listen_choice import Choice
from doastream.offline.listening import Listening
from doastream.separation.base import Mode
from doastream.settings.processing import LIVE_SECONDS, WAIT_SECONDS


@dataclass(frozen=True, slots=True, eq=False)
class Heard:
    """One source alone."""

    samples: NDArray[Any]
    """(N,) float32, or complex64 in mode iq. They start and end with the input."""
    rate_hz: float
    """An int, if it is whole."""
    track_id: int
    angle_deg: float
    frequency_hz: float | None
    """Both where it was first heard. In mode iq, the frequency that the samples are centred on."""
    notes: tuple[str, ...] = ()


def listen(
    data: Data,
    array: Geometry = None,
    *,
    angle_deg: float | None = None,
    track_id: int | None = None,
    at_hz: float | None = None,
    mode: Mode | None = None,
    **settings: Any,
) -> Heard:
    """The source nearest to `angle_deg`, with that `track_id` or on the frequency `at_hz`; or the most heard.

    The other arguments are those of `stream`. Blocks and feeds are heard as they come, with no look ahead.
    A feed is read for `duration_s`, by default 3.
    """
    for word, value in {"angle_deg": angle_deg, "track_id": track_id, "at_hz": at_hz}.items():
        if not (value is None or (isinstance(value, Real) and math.isfinite(value))):
            raise SetupError(f"{word} is {value!r:.80}; give a number")
    return _heard(data, array, Choice(angle_deg, track_id, at_hz), mode, **settings)[0]


def separate(data: Data, array: Geometry = None, *, mode: Mode | None = None, **settings: Any) -> list[Heard]:
    """As `listen`, for every track, in the order of their ids."""
    return _heard(data, array, None, mode, **settings)


def _heard(
    data: Data,
    array: Geometry,
    choice: Choice | None,
    mode: Mode | None,
    /,
    rate_hz: float | None = None,
    wait_s: float = WAIT_SECONDS,
    **keywords: Any,
) -> list[Heard]:
    if mode not in (None, *get_args(Mode)):
        raise SetupError(f"mode is {mode!r:.80}; give one of {', '.join(get_args(Mode))}")
    parts: dict[int, list[tuple[int, NDArray[Any]]]] = defaultdict(list)
    length, centres_hz = 0, dict[int, float]()
    with errors_in_keywords():
        names, samples = sorted_out(data)
        source, settings = opened(names or samples, array, rate_hz, wait_s, keywords)
        if isinstance(source, FeedReader) and settings.duration is None:
            source, settings = opened(names, array, rate_hz, wait_s, keywords | {"duration_s": LIVE_SECONDS})
        listening = Listening(settings, source, choice, mode, not names and getattr(samples, "ndim", 3) == 3)
        for piece in listening.pieces():
            length += piece.length
            centres_hz |= piece.frequencies_hz if mode == "iq" else {}
            for track_id, audio in piece.audio.items():
                parts[track_id].append((piece.start, audio))
    if choice and (best := listening.chosen):
        parts = {best: [each for placed in parts.values() for each in placed]}
    notes, results = tuple(map(in_keywords, listening.timeline.warnings)), []
    for track_id, placed in sorted(parts.items()):
        whole, first = np.zeros(length, placed[0][1].dtype), listening.chooser.start_of(track_id)
        for start, audio in placed:
            whole[start : start + len(audio)] = audio
        rate, frequency_hz = listening.rate_hz, centres_hz.get(track_id, first.frequency_hz)
        rate = int(rate) if rate.is_integer() else rate
        results.append(Heard(whole, rate, track_id, first.angle_deg, frequency_hz, notes))
    return results
