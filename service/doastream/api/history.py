"""The last few minutes of results, thinned, so that a newly opened page is already filled."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from doastream.api.bodies import angles_list
from doastream.runtime.messages import Beam, State
from doastream.runtime.state import Latest

SPAN_S = 300.0
STEP_S = 0.2
_FLOOR_DB = -60.0


@dataclass(slots=True)
class _Entry:
    at: float
    fields: dict[str, Any]
    beam: Beam
    beam_db: tuple[bytes, orjson.Fragment] | None = None
    """The grid that was last asked for, and the beam encoded on it."""

    def body(self, grid: bytes, now_s: float) -> dict[str, Any]:
        if self.beam_db is None or self.beam_db[0] != grid:
            self.beam_db = (grid, _beam_db(self.beam, grid))
        return self.fields | {"age_s": round(now_s - self.at, 3), "beam_db": self.beam_db[1]}


class ResultHistory:
    def __init__(self) -> None:
        self._entries: deque[_Entry] = deque(maxlen=round(SPAN_S / STEP_S))
        self._noted: tuple[int, State] | None = None
        self._due_at = 0.0
        self._grid = b""

    def sample(self, latest: Latest, state: State, config_version: int, now_s: float) -> None:
        """Note the present result or state, if it is new and the last entry is not too recent."""
        if now_s < self._due_at or (latest.seq, state) == self._noted:
            return
        outcome, beam, at, time, sources = latest.outcome, Beam(), now_s, None, []
        if state == "ok" and outcome is not None and outcome.estimate is not None:
            if latest.beam is None:
                return
            beam, at, time, sources = latest.beam, outcome.arrived_at, outcome.time, outcome.estimate.sources
        if beam.angles_deg and beam.angles_deg != self._grid:
            self._grid = beam.angles_deg
        elif beam.angles_deg:
            beam = beam._replace(angles_deg=self._grid)  # one copy serves every entry
        self._noted, self._due_at = (latest.seq, state), now_s + STEP_S
        fields = {"seq": latest.seq, "time": time, "state": state, "config_version": config_version}
        at = max(at, self._entries[-1].at) if self._entries else at
        encoded = bytes(memoryview(orjson.dumps(sources)))  # orjson's own keeps several times the room
        self._entries.append(_Entry(at, fields | {"sources": orjson.Fragment(encoded)}, beam))
        while self._entries[0].at < at - SPAN_S:
            self._entries.popleft()

    def json(self, seconds: float, now_s: float) -> bytes:
        """A `schemas.History`."""
        since = now_s - min(seconds, SPAN_S)
        results = [entry.body(self._grid, now_s) for entry in self._entries if entry.at >= since]
        body = {"angles_deg": angles_list(self._grid), "results": results}
        return orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)


def _beam_db(beam: Beam, grid: bytes) -> orjson.Fragment:
    power = np.frombuffer(beam.power)
    if not len(power):
        return orjson.Fragment(b"[]")
    if beam.angles_deg != grid:  # from before a retune
        power = np.interp(np.frombuffer(grid), np.frombuffer(beam.angles_deg), power, period=360)
    share = np.maximum(power / max(power.max(), np.finfo(float).tiny), 10 ** (_FLOOR_DB / 10))
    return orjson.Fragment(orjson.dumps(np.round(10 * np.log10(share), 1), option=orjson.OPT_SERIALIZE_NUMPY))
