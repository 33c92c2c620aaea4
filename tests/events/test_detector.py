import csv
from pathlib import Path

import numpy as np
import pytest

import doastream
from benchmarks.accuracy.events import CENTRE_HZ, RING, Burst, heard, ideal, samples, white
from doastream import Source
from doastream.cli.main import main
from doastream.dsp.windows.narrowband import SlidingCovariance
from doastream.events.detector import EventDetector
from doastream.formats.bearings.saved import read_saved
from doastream.formats.feed import Block
from doastream.runtime.messages import Estimate, Outcome
from tests.support.files import write_sigmf

STEP_S, UNIX_S = 0.05, 1.8e9
STORED = Path(__file__).parents[1] / "released" / "events.csv"


def source(angle_deg=40.0, snr_db=20.0, track_id=1, std_deg=0.5, **more):
    return Source(angle_deg, snr_db, std_deg, snr_db, track_id=track_id, **more).to_dict()


def outcome(k, sources, epoch=0, unix_s=UNIX_S):
    """The result of the k-th window."""
    estimate, end_s = Estimate("auto", 500, 0.0, sources, None, (), b"", b""), (k + 1) * STEP_S
    return Outcome(epoch, 0.0, unix_s + end_s, estimate, clock_s=end_s, span_s=STEP_S)


def ended(outcomes):
    detector = EventDetector(5)
    changes = [event for each in outcomes for event in detector.update(each)] + detector.close()
    return [event for event in changes if not event.open]


def spans(windows):
    events = ended(outcome(k, sources) for k, sources in enumerate(windows))
    return [(round(each.start - UNIX_S, 2), round(each.end - UNIX_S, 2)) for each in events]


FAINT = source(snr_db=-13)


@pytest.mark.parametrize(
    ("windows", "expected"),
    [
        ([[], [source()], []], [(0.05, 0.1)]),
        ([[], [FAINT], []], []),
        ([[FAINT]] * 3 + [[]] * 20 + [[FAINT], []], [(0, 1.2)]),
        (([[FAINT]] + [[]] * 20) * 5, []),
        ([[source()], [], [], [source()]] + [[]] * 6 + [[source()]], [(0, 0.2), (0.5, 0.55)]),
        ([[source(guess=True)]] * 9, []),
        ([[source(), source(90, 18, 2, echo_of=0), source(200, 5, 3, std_deg=180)]] * 9, [(0, 0.45)]),
        ([[source()], [source(), source(90, 5, 2)], [source()]], [(0, 0.15)]),
        ([[source(), source(200, 18, 2, std_deg=20)]] * 9, [(0, 0.45)]),
        ([[source()], [source(), source(90, 15, 2)], [source()]], [(0, 0.15), (0.05, 0.1)]),
        ([[source(359.5)], [source(0.5, track_id=2)], [source(90, track_id=3)]], [(0, 0.1), (0.1, 0.15)]),
    ],
    ids=[
        "burst",
        "ghost",
        "flicker",
        "ghosts",
        "pauses",
        "guess",
        "echo",
        "under",
        "vague",
        "beside",
        "new track",
    ],
)
def test_what_is_an_event(windows, expected):
    assert spans(windows) == expected


def test_a_lasting_source_is_one_open_event_that_keeps_up():
    detector = EventDetector(5)
    changes = [e for k in range(200) for e in detector.update(outcome(k, [source(k / 4)]))]
    assert {(each.id, each.open, each.start) for each in changes} == {(1, True, UNIX_S)}
    assert np.diff([each.end for each in changes]).max() < 0.5
    assert changes[-1].angle_deg > 47


def test_the_clearest_window_stands_for_it():
    (event,) = ended(outcome(k, [source(40 + k, std_deg=std)]) for k, std in enumerate([3, 0.2, 5]))
    assert (event.angle_deg, event.std_deg, event.time) == (41, 0.2, pytest.approx(UNIX_S + 0.075, abs=1e-3))


def test_a_retune_ends_it_and_a_clock_that_is_set_does_not():
    assert len(ended([outcome(0, [source()]), outcome(0, [source()], epoch=1)])) == 2
    (event,) = ended(outcome(k, [source()], unix_s=UNIX_S * (k > 4)) for k in range(10))
    assert (event.start, event.end) == (UNIX_S, UNIX_S + 0.5)


def test_a_burst_waits_for_a_late_solver():
    window, quiet = SlidingCovariance(2, snapshots=10, elastic=True), np.zeros((10, 2))
    seen = []
    for k in range(300):
        window.add(Block(quiet + (k == 20), sample_rate_hz=1000), now_s := k / 100)
        if k in (10, 50, 55, 299):
            covariance, snapshots = window.current(now_s)
            seen.append((round(covariance[0, 0].real * snapshots), snapshots))
    assert seen == [(0, 50), (10, 400), (0, 50), (0, pytest.approx(1000, abs=60))]


@pytest.mark.parametrize(
    ("rate_hz", "offsets_hz", "settings", "window_s"),
    [
        (2e4, [0, 0, 0], {}, 0.05),
        (2e4, [0, 0, 0], {"squelch_db": 6}, 0.05),
        (2e4, [0, 0, 0], {"update_rate_hz": 4}, 0.25),
        (1e5, [25e3, -12.5e3, 25e3], {"signals": "auto"}, 0.2),
        (1e5, [25e3, -12.5e3, 25e3], {"signals": [(25e3, 6e3), (-12.5e3, 6e3)]}, 0.2),
    ],
)
def test_three_transmissions_are_three_rows(rate_hz, offsets_hz, settings, window_s):
    times = [(0.61, 0.63), (1.5, 2.1), (3.0, 3.2)]
    bursts = [Burst(*t, hz, angle, 20) for t, hz, angle in zip(times, offsets_hz, (30, 200, 30), strict=True)]
    events = heard(samples(bursts, 4, rate_hz, ideal, np.random.default_rng(1)), rate_hz, **settings)
    assert [(each.start, each.end) for each in events] == [pytest.approx(t, abs=window_s) for t in times]
    assert [each.angle_deg for each in events] == pytest.approx([30, 200, 30], abs=2)
    assert [each.frequency_hz - CENTRE_HZ for each in events] == pytest.approx(offsets_hz, abs=1e3)


def test_the_two_tones_of_fsk_are_one_row():
    rng, t = np.random.default_rng(4), np.arange(250_000) / 1e5
    tones_hz = 20e3 + 15e3 * np.repeat(rng.choice([-1, 1], len(t) // 100), 100)
    wave = 10 * ((t > 0.5) & (t < 1.8)) * np.exp(2j * np.pi * np.cumsum(tones_hz) / 1e5)
    x = white(rng, len(t), 5) + np.outer(wave, ideal(70, rng))
    assert [round(each.angle_deg) for each in heard(x, 1e5, signals="auto")] == [70]


def test_each_utterance_is_a_row():
    rng, rate_hz = np.random.default_rng(2), 8000
    sound = 0.1 * rng.standard_normal((5 * rate_hz, 4))
    for start_s, seconds, delay in ((1.2, 0.02, 1), (3.0, 0.6, -1)):
        wave, at = rng.standard_normal(round(seconds * rate_hz)), round(start_s * rate_hz)
        for m in range(4):
            sound[at - delay * m :, m][: len(wave)] += wave
    settings = {"wave_speed_m_s": 320, "band_hz": (300, 1900), "update_rate_hz": 5}
    events = list(doastream.find_events(sound, "ula:4:0.08", rate_hz=rate_hz, **settings))
    assert [each.angle_deg for each in events] == pytest.approx([60, 120], abs=3)
    assert [(e.start, e.end) for e in events] == [pytest.approx(t, abs=0.3) for t in [(1.2, 1.22), (3, 3.6)]]


def test_estimate_writes_them(tmp_path, capsys):
    x = np.concatenate([*samples([Burst(0.3, 0.5, 0, 30, 20)], 1, 1000, ideal, np.random.default_rng(3))])
    captures = [{"core:frequency": CENTRE_HZ, "core:datetime": "2026-01-02T03:04:05Z"}]
    take, path = str(write_sigmf(tmp_path / "take", x, captures)), tmp_path / "events.csv"
    flags = f"--array {RING.positions_m.tolist()}".replace(", ", ",").split()
    flags += ["--window", "100", "--heading", "100", "--latitude", "59", "--longitude", "18"]
    assert main(["estimate", take, *flags, "--station", "=1+1", "--events", str(path)]) == 0
    assert "Wrote 1 event(s)" in capsys.readouterr().out
    (row,) = csv.DictReader(path.read_text().splitlines())
    assert (row["start_utc"][:20], row["station"], row["latitude"]) == (
        "2026-01-02T03:04:05.",
        "'=1+1",
        "59.0",
    )
    assert float(row["bearing_deg"]) == pytest.approx(70, abs=1)
    for file, station, bearing_deg in ((path, "=1+1", 70), (STORED, "=north", 180)):  # as `locate` reads them
        report, *_ = read_saved([str(file)], pytest.fail, 0.0).targets[None]
        assert (report.station, report.bearings[0].bearing_deg) == (
            station,
            pytest.approx(bearing_deg, abs=1),
        )
