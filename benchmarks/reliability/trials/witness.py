"""Watches a service without a break, and judges each `ok` against what was true."""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from benchmarks.reliability.trials import rig
from tests.support.service import ServiceProcess

POLL_S = 0.01


class Sighting(NamedTuple):
    earliest: float
    """Unix seconds. The service said this no sooner, so no delay of ours can count against it."""
    doa: dict


class Scene(NamedTuple):
    since: float
    truth_deg: Sequence[float]
    earlier_void_at: float = float("inf")
    """From when a result of an earlier scene is old, however young."""


@dataclass
class Witness:
    scenes: list[Scene] = field(default_factory=list)
    sightings: list[Sighting] = field(default_factory=list)

    @contextmanager
    def watching(self, service: ServiceProcess) -> Iterator[None]:
        """Polls show a result that lingers, and the WebSocket shows one that falls between polls."""
        with service.websocket("/ws/doa") as websocket:

            def look() -> None:
                self.sightings.append(Sighting(time.time(), service.get("/doa")))
                with suppress(TimeoutError):
                    while doa := json.loads(websocket.recv(0)):
                        self.sightings.append(Sighting((doa["time"] or 0.0) + (doa["age_s"] or 0.0), doa))

            with rig.repeating(look, POLL_S):
                yield

    def await_truth(self, patience_s: float = 15.0) -> None:
        """Until the newest scene's directions are served."""
        give_up_at, truth_deg = time.monotonic() + patience_s, self.scenes[-1].truth_deg
        while not any(rig.shows(seen.doa, truth_deg) for seen in self.sightings[-5:]):
            assert time.monotonic() < give_up_at, f"no correct directions within {patience_s:g} s of a return"
            time.sleep(POLL_S)

    @property
    def oks(self) -> list[Sighting]:
        return [seen for seen in self.sightings if seen.doa["state"] == "ok"]

    def is_old(self, seen: Sighting) -> bool:
        """Too old by the sender's clock, outliving its worker, or not of the scene at its own time stamp."""
        stamp = seen.doa["time"]
        *earlier, own = [scene for scene in self.scenes if scene.since <= stamp]
        return (
            seen.earliest - stamp > rig.RESULT_LIFE_S
            or any(stamp < scene.since and scene.earlier_void_at <= seen.earliest for scene in self.scenes)
            or rig.matches(seen.doa, own.truth_deg) < len(own.truth_deg)
            or any(rig.matches(seen.doa, scene.truth_deg) for scene in earlier[-1:])
        )
