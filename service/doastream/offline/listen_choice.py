"""Which track a listener means, by an angle, a frequency or its id."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from doastream.errors import InputError
from doastream.model.array import Array
from doastream.separation.base import TrackedSource

# The tracker's two gates: a source within the first is the same one, and beyond the second it never is.
_SAME_DEG, _NEAR_DEG = 10.0, 30.0
# The fewest whose medoid is proof against one stray reading.
_FIRST_SIGHTINGS = 3
_CLEAR_ODDS = 3.0
_MOST_LISTED = 8


class Choice(NamedTuple):
    """With nothing set, the source that is heard most."""

    angle_deg: float | None = None
    track_id: int | None = None
    frequency_hz: float | None = None


@dataclass(slots=True)
class _History:
    start: TrackedSource
    """The medoid of its first sightings."""
    last: TrackedSource
    first: list[TrackedSource] = field(default_factory=list)
    sightings: int = 0
    closest_deg: float = math.inf
    """To the chosen angle."""


class Chooser:
    """A choice of None means every track."""

    def __init__(self, choice: Choice | None, array: Array) -> None:
        self._choice, self._array = choice or Choice(), array
        self._links = choice is not None and choice.track_id is None
        self._ids: dict[int, int] = {}
        self._tracks: dict[int, _History] = {}

    def see(self, sources: Sequence[TrackedSource]) -> list[TrackedSource]:
        """An estimate's sources. If the choice is not by id, a track that carries on another gets its id."""
        seen: dict[int, TrackedSource] = {}
        for source in sorted(sources, key=lambda source: source.track_id):
            if source.track_id not in self._ids or self._ids[source.track_id] in seen:
                self._ids[source.track_id] = self._carried_on(source, sources) or source.track_id
            source = seen[self._ids[source.track_id]] = source._replace(track_id=self._ids[source.track_id])
            track = self._tracks.setdefault(source.track_id, _History(source, source))
            track.last, track.sightings = source, track.sightings + 1
            if track.sightings <= _FIRST_SIGHTINGS:
                track.first.append(source)
                spreads = [sum(self._apart_deg(a, b.angle_deg) for b in track.first) for a in track.first]
                track.start = track.first[spreads.index(min(spreads))]
            track.closest_deg = min(track.closest_deg, self._apart_deg(source, self._choice.angle_deg))
        return list(seen.values())

    def start_of(self, track_id: int) -> TrackedSource:
        return self._tracks[track_id].start

    def best(self, current: int | None = None) -> int | None:
        """A track that starts near the angle comes before one that passes it, so two that cross stay apart.

        Among those, the odds of each are its sightings times a normal density of its distance. The `current`
        one gives way only to a clearly better one.
        """
        angle_deg, track_id, frequency_hz = self._choice
        ranks = []
        for number, track in self._tracks.items():
            if track_id in (None, number) and _is_on(track.last, frequency_hz):
                start_deg = self._apart_deg(track.start, angle_deg)
                if (apart_deg := start_deg if start_deg <= _NEAR_DEG else track.closest_deg) <= _NEAR_DEG:
                    odds = track.sightings * math.exp(-2 * (apart_deg / _SAME_DEG) ** 2)
                    ranks.append(
                        (start_deg <= _NEAR_DEG, odds * (_CLEAR_ODDS if number == current else 1), number)
                    )
        return max(ranks)[2] if ranks else None

    @property
    def is_hit(self) -> bool:
        """Whether the best track starts at the chosen angle itself, and not just near it."""
        best = self.best()
        return bool(best and self._apart_deg(self.start_of(best), self._choice.angle_deg) <= _SAME_DEG)

    def nothing_found(self, warnings: Sequence[str]) -> InputError:
        if not self._tracks:
            return InputError("; ".join(["there is no source to listen to", *warnings]))
        angle_deg, track_id, frequency_hz = self._choice
        asked = [
            "" if track_id is None else f"has track {track_id}",
            "" if frequency_hz is None else f"is on {frequency_hz:.10g} Hz",
            "" if angle_deg is None else f"is within {_NEAR_DEG:g} degrees of {angle_deg:g}",
        ]
        most = sorted(self._tracks, key=lambda number: -self._tracks[number].sightings)[:_MOST_LISTED]
        heard = ", ".join(described(self.start_of(number)) for number in sorted(most))
        return InputError(f"no source {' and '.join(filter(None, asked))}; choose from {heard}")

    def _carried_on(self, new: TrackedSource, sources: Sequence[TrackedSource]) -> int | None:
        """The silent track that was last heard where this one starts or, if it was moving, near there."""
        present = {self._ids.get(source.track_id) for source in sources}
        silent = []
        for number, track in self._tracks.items():
            if self._links and number not in present and _is_on(track.last, new.frequency_hz):
                has_moved = self._apart_deg(track.start, track.last.angle_deg) > _SAME_DEG
                apart_deg = self._apart_deg(track.last, new.angle_deg)
                silent += [(apart_deg, number)] * (apart_deg <= (_NEAR_DEG if has_moved else _SAME_DEG))
        return min(silent)[1] if silent else None

    def _apart_deg(self, source: TrackedSource, angle_deg: float | None) -> float:
        if angle_deg is None:
            return 0.0
        mirror_deg = self._array.mirror_deg
        images = (angle_deg, angle_deg if mirror_deg is None else 2 * mirror_deg - angle_deg)
        return min(abs(math.remainder(source.angle_deg - image, 360)) for image in images)


def described(source: TrackedSource) -> str:
    on = f" on {source.frequency_hz:.9g} Hz" if source.frequency_hz else ""
    return f"track {source.track_id} at {source.angle_deg:.0f} degrees{on}"


def _is_on(source: TrackedSource, frequency_hz: float | None) -> bool:
    if frequency_hz is None or source.frequency_hz is None:
        return frequency_hz is None
    return abs(source.frequency_hz - frequency_hz) <= (source.bandwidth_hz or math.inf) / 2
