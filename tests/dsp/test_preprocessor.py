"""Conditioning, squelch and bands, through the stages that the service runs."""

import numpy as np
import pytest

from doastream.dsp.preprocessor import Preprocessor
from doastream.dsp.windows.wideband import BUCKETS
from doastream.errors import DoaError
from doastream.formats.arrays.calibration import CalibrationTable, format_calibration
from doastream.formats.feed import Block, Loss, Notice
from doastream.runtime.ingest import Ingest
from doastream.runtime.solving.solve_stage import SQUELCHED, SolveStage
from doastream.runtime.solving.track_stage import TrackStage
from doastream.settings.processing import Settings
from tests.support.scenes import snapshots
from tests.support.signals import plane_wave, sound

RADIO = {"array": "ula:6:0.5", "wave_speed": 1e6}
TUNED = {"frequency_hz": 1e6, "sample_rate_hz": 1e5}
MICROPHONES = {"array": "ula:4:0.05", "wave_speed": 343, "band": (500, 3000)}


class Rig:
    def __init__(self, base=RADIO, **settings):
        self.settings = Settings(**base | settings)
        self.ingest, self.stage, self.now_s = Ingest(self.settings), SolveStage(self.settings), 1.0

    def feed(self, samples, size=10**9, step_s=0.0, **header):
        for start in range(0, len(samples), size):
            self.now_s += step_s
            self.ingest.handle(Block(samples[start : start + size], **header), self.now_s)
        self.window = self.ingest.take(self.now_s)
        return self.window and self.stage.solve_window(self.window)


def angles(estimate):
    return [source["angle_deg"] for source in estimate.sources]


def near(*angles_deg, within=0.5):
    return pytest.approx(list(angles_deg), abs=within)


def noise(count, seed=0):
    return snapshots([], count, seed=seed)


@pytest.mark.parametrize("as_covariance", [False, True])
def test_order_swap_and_calibration_are_undone(tmp_path, as_covariance):
    response = np.exp(np.random.default_rng(0).normal(size=6) * (0.2 + 1j))
    (tmp_path / "cal.csv").write_text(format_calibration(CalibrationTable(response, frequency_hz=1.1e6)))
    x = snapshots(61, 500) * response
    x = (x.imag + 1j * x.real)[:, ::-1]
    rig = Rig(channels=(5, 4, 3, 2, 1, 0), swap_iq=True, calibration=str(tmp_path / "cal.csv"))
    estimate = (
        rig.feed(x.T @ x.conj() / 500, snapshots=500, **TUNED)
        if as_covariance
        else rig.feed(x, frequency_hz=1e6)
    )
    assert angles(estimate) == near(61)
    assert "frequency has moved" in rig.stage.warnings[-1]
    with pytest.raises(ValueError, match="6 elements"):
        Rig(array="ula:4:1", calibration=str(tmp_path / "cal.csv"))


@pytest.mark.parametrize("size", [1, 2000])
def test_dc_is_removed_in_blocks_of_any_size_and_a_slow_tone_survives(size):
    tone = np.exp(
        2j * np.pi * (0.004 * np.arange(2000)[:, None] + 0.5 * np.arange(6) * np.cos(np.radians(61)))
    )
    estimate = Rig().feed(tone + noise(2000) + 3, size, dc_offset=True, frequency_hz=1e6)
    assert angles(estimate) == near(61)
    assert estimate.sources[0]["power_db"] == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize(
    ("asked", "flag", "kept"), [(False, None, True), (True, False, True), (False, True, False)]
)
def test_the_dc_flag_overrides_the_feed(asked, flag, kept):
    estimate = Rig(remove_dc=flag).feed(noise(500) + 3, dc_offset=asked, frequency_hz=1e6)
    assert angles(estimate) == (near(90) if kept else [])


def test_clipping_is_reported_for_a_while_and_only_on_used_channels():
    rig = Rig(channels=(0, 1, 2, 3, 4, 5))
    rig.feed(noise(10), clipped=(2, 7))
    assert rig.ingest.health().clipped == (2,)
    assert "lower the gain" in rig.ingest.health().warnings[0]
    rig.feed(noise(10), 1, step_s=1)
    assert rig.ingest.health().clipped == ()


def channel(angle_deg, offset_hz, width_hz, seed=0):
    band_hz = (offset_hz - width_hz / 2, offset_hz + width_hz / 2)
    return plane_wave(angle_deg, 20_000, 1e5, band_hz, speed=1e6, centre_hz=1e6, seed=seed)


def test_a_selection_sets_the_wavelength_and_the_effective_count():
    rig = Rig(offset=-40e3, bandwidth=5e3, window=800)
    estimate = rig.feed(
        channel(30, -40e3, 500) + 10 * channel(120, -35e3, 5000, 1) + noise(20_000), 777, **TUNED
    )
    assert angles(estimate) == near(30, within=0.2)
    assert rig.stage.wavelength_m == pytest.approx(1 / 0.96)
    assert 600 < estimate.snapshots < 800
    assert rig.window.span_s == pytest.approx(0.16, rel=0.05)


def test_the_filter_does_not_reach_across_a_gap():
    rig = Rig(offset=-20e3, bandwidth=5e3, window=1)
    assert rig.feed(noise(2000), **TUNED) and rig.feed(noise(100), **TUNED)
    rig.ingest.handle(Loss("gap", "lost"), rig.now_s)
    assert rig.feed(noise(100), **TUNED) is None


def test_a_real_tone_is_heard_at_its_offset():
    rig = Rig(MICROPHONES, band=None, offset=2000, bandwidth=100, window=50)
    assert angles(rig.feed(sound(61, 2), sample_rate_hz=8000))[:1] == near(61, within=1)


@pytest.mark.parametrize(
    ("settings", "block", "cause"),
    [
        ({}, Block(noise(9).real), "mirror image"),
        ({"bandwidth": 100}, Block(noise(9)), "sample rate"),
        ({"bandwidth": 1e6}, Block(noise(9), **TUNED), "does not suit"),
        ({"bandwidth": 100}, Block(np.eye(6), snapshots=9, **TUNED), "sends covariances"),
        ({"band": (100, 200), "wave_speed": 343}, Block(noise(9), **TUNED), "I/Q"),
        ({"remove_dc": True}, Block(noise(9) * np.nan), "NaN"),
        ({"squelch": 6}, Block(noise(9) * np.nan), "NaN"),
    ],
)
def test_an_unsuitable_frame_is_dropped_with_its_reason(settings, block, cause):
    ingest = Rig(**settings).ingest
    assert not ingest.handle(block, 1.0)
    ingest.handle(Notice("ended", "the end"), 1.0)
    assert cause in ingest.health().feed_problem


@pytest.mark.parametrize(("width", "rate_hz"), [(7, 1e3), (6, 2e3)])
def test_another_rate_or_channel_count_clears_the_window(width, rate_hz):
    rig = Rig(channels=(0, 1, 2, 3, 4, 5), wavelength=1)
    assert rig.feed(noise(500), sample_rate_hz=1e3)
    assert rig.feed(np.ones((10, width), complex), sample_rate_hz=rate_hz) is None


def test_the_default_window_stretches_to_big_or_fast_frames():
    x = noise(200_000)
    assert Rig().feed(x, **TUNED).snapshots == 200_000
    assert Rig(window=500).feed(x, **TUNED).snapshots == 500
    assert Rig().feed(x[:20_000], 1000, 0.01, **TUNED).snapshots == 5000
    assert Rig().feed(x[:20_000], 1000, 1.0, **TUNED).snapshots == 1000


def test_a_change_clears_only_what_it_must_and_a_refused_one_nothing():
    rig = Rig()
    rig.feed(noise(500), **TUNED)
    with pytest.raises(DoaError, match="outside the input"):
        rig.ingest.reconfigure(Settings(**RADIO, offset=9e4, bandwidth=1e3))
    rig.ingest.reconfigure(Settings(**RADIO, method="music", squelch=6))
    assert rig.ingest.health().epoch == 0
    rig.ingest.reconfigure(Settings(**RADIO, bandwidth=1e3))
    assert (rig.ingest.health().epoch, rig.ingest.health().counters["frames"]) == (1, 1)


@pytest.mark.parametrize("size", [10, 20_000])
def test_a_short_burst_gives_a_direction_and_then_none(size):
    rig, x = Rig(squelch=6), noise(20_000)
    x[9000:9200] = snapshots(61, 200)
    burst = rig.feed(x, size, **TUNED)
    assert angles(burst) == near(61)
    assert burst.snapshots <= 320
    rig.feed(noise(2000, 1), step_s=1, **TUNED)
    assert rig.window.snapshots == 0
    report = rig.ingest.health().squelch
    assert not report["open"]
    assert (report["floor_db"], report["threshold_db"]) == pytest.approx((-20, -14), abs=0.7)


def test_the_floor_follows_a_lasting_rise():
    rig = Rig(squelch=6)
    assert rig.feed(noise(2000), **TUNED).notes == (SQUELCHED,)
    assert rig.feed(10 * noise(2000), step_s=1, **TUNED).snapshots
    rig.feed(10 * noise(70_000), 1000, step_s=1, **TUNED)
    assert not rig.ingest.health().squelch["open"]


def test_a_band_keeps_no_trace_of_a_loud_burst():
    rig = Rig(MICROPHONES)
    assert angles(rig.feed(1e9 * sound(130, 1.2), 160, 0.02, sample_rate_hz=8000)) == near(130, within=1)
    estimate = rig.feed(sound(61, 1.3, seed=2), 160, 0.02, sample_rate_hz=8000)
    assert angles(estimate) == near(61, within=1)
    assert rig.window.span_s == pytest.approx(1, abs=0.07)
    angles_deg, power = rig.stage.beam(rig.window)
    assert angles_deg[power.argmax()] == pytest.approx(61, abs=2)
    assert 10 * np.log10(power.max()) == pytest.approx(estimate.sources[0]["power_db"], abs=1)


def test_a_band_has_a_squelch_too():
    rig, hiss = Rig(MICROPHONES, squelch=10), np.random.default_rng(5).normal(0, 0.003, (8000, 4))
    assert rig.feed(hiss, 160, sample_rate_hz=8000).notes == (SQUELCHED,)
    clap = np.concatenate([sound(61, 0.15), hiss[:800]])
    assert angles(rig.feed(clap, 160, sample_rate_hz=8000)) == near(61, within=1)


@pytest.mark.parametrize(("array", "mirror_deg"), [("ula:6:0.5", 71), ("uca:6:0.5", None)])
def test_only_a_line_has_a_mirror_bearing(array, mirror_deg):
    rig = Rig(array=array, heading=10)
    estimate = rig.feed(snapshots(61, 500, positions_m=rig.settings.geometry.positions_m), **TUNED)
    estimate = TrackStage(rig.settings).label(estimate, rig.window, rig.stage.wavelength_m)
    assert estimate.sources[0]["mirror_bearing_deg"] == pytest.approx(mirror_deg, abs=0.5)


@pytest.mark.parametrize("squelch", [None, 6])
def test_a_long_block_of_sound_leaves_only_its_end_in_a_few_pieces(squelch):
    preprocessor, loud = Preprocessor(Settings(**MICROPHONES, squelch=squelch)), sound(60, 4)
    block = preprocessor.condition(Block(np.concatenate([1e-3 * loud, loud]), sample_rate_hz=8000))
    pieces = preprocessor.pieces(block, 1.0, longest=100)
    assert len(pieces) <= 4 * BUCKETS
    assert sum(piece.samples for piece in pieces) >= 100 * BUCKETS
    assert min(abs(piece.sums.unweighted).max() for piece in pieces) > 1e-6
