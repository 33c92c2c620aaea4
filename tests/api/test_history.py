import json

import numpy as np

from doastream.api.history import ResultHistory
from doastream.runtime.messages import Beam, Estimate, Outcome
from doastream.runtime.state import Latest
from doastream.settings.processing import Settings


def feed(history, latest, at, angles_deg=(0, 90, 180), power=(1, 10, 0)):
    estimate = Estimate("socp", 500, 1.0, [{"angle_deg": 90}], True, (), b"", b"")
    latest.receive(Outcome(0, at, at, estimate, beam_follows=True), at)
    latest.receive(Beam(np.array(angles_deg, float).tobytes(), np.array(power, float).tobytes()), at)
    history.sample(latest, "ok", 1, at)


def test_it_is_thinned_and_bounded():
    history, latest = ResultHistory(), Latest(Settings(array="ula:3:0.5"))
    for at in np.arange(0, 1000, 0.125).tolist():
        feed(history, latest, at)
    assert len(json.loads(history.json(10, 1000))["results"]) == 40
    results = json.loads(history.json(1e9, 1000))["results"]
    assert (len(results), results[0]["age_s"], results[0]["beam_db"]) == (1200, 300, [-10, 0, -60])


def test_an_outage_is_one_entry_and_older_beams_move_to_the_newest_grid():
    history, latest = ResultHistory(), Latest(Settings(array="ula:3:0.5"))
    feed(history, latest, 1)
    for at in (4, 5, 6):
        history.sample(latest, "stale", 1, at)
    feed(history, latest, 7, (0, 45, 90, 180), (0, 0, 0, 0))
    old, outage, silent = json.loads(history.json(60, 8))["results"]
    assert old["beam_db"] == [-10, -2.6, 0, -60]
    assert (outage["state"], outage["sources"], outage["beam_db"]) == ("stale", [], [])
    assert silent["beam_db"] == [-60] * 4
