"""A vehicle turns a corner. Reports come once a second, and only those that have arrived are known."""

import math

import numpy as np
import pytest

from doastream.dsp.signals.scanner import Survey
from doastream.dsp.windows.window import Window
from doastream.formats.gpsd import Reports
from doastream.model.navigator import Mounting
from doastream.model.trail import Facing, GpsFix, Placed, Trail
from doastream.runtime.messages import Beam, Estimate, SignalEstimate
from doastream.runtime.solving.poses import pose_during
from doastream.runtime.solving.track_stage import TrackStage
from doastream.settings.processing import Settings
from tests.support.drives import corner_deg, tpv

NOTHING = np.zeros((5, 5))
RING = Settings(array="uca:5:0.3", wavelength=1)


def estimate(*angles_deg):
    known = {
        "power_db": 0.0,
        "std_deg": 0.5,
        "elevation_deg": None,
        "elevation_std_deg": None,
        "echo_of": None,
        "guess": False,
    }
    return Estimate("auto", 500, 1.0, [known | {"angle_deg": a} for a in angles_deg], None, (), b"", b"")


def drive(settings, bearings_deg, step_s):
    rng, reports, stage = np.random.default_rng(0), Reports(Mounting()), TrackStage(settings)
    reported = 0
    for at_s in np.arange(0.25, 16, step_s).tolist():
        while reported <= at_s:
            reports.feed(tpv(reported, track=(corner_deg(reported) + rng.normal()) % 360), reported)
            reported += 1
        angles = corner_deg(at_s - 0.025) - np.array(bearings_deg) + rng.normal(0, 0.5, len(bearings_deg))
        angles = angles % 360 if settings.geometry.mirror_deg is None else abs((angles + 180) % 360 - 180)
        window = Window(NOTHING, 500, None, clock_s=at_s, span_s=0.05, placed=Placed(reports.trail, at_s))
        yield stage.label(estimate(*angles.tolist()), window, 1.0)


@pytest.mark.parametrize("step_s", [0.05, 1.0])
def test_bearings_keep_within_their_error_and_tracks_survive(step_s):
    results = list(drive(RING, [200, 240], step_s))
    assert {tuple(source["track_id"] for source in result.sources) for result in results} == {(1, 2)}
    for result in results:
        for name in ("bearing_deg", "smoothed_bearing_deg"):
            assert abs(result.sources[0][name] - 200) < 3 * result.pose.heading_std_deg
    assert abs(results[round(8 / step_s)].sources[0]["rate_deg_s"]) < 8  # while it turns by 28 a second


@pytest.mark.parametrize("step_s", [0.05, 0.5])
@pytest.mark.parametrize("bearing_deg", [20, 100, 200, 280])
def test_a_lines_track_survives_on_either_side_and_across_its_axis(bearing_deg, step_s):
    results = list(drive(Settings(array="ula:6:0.4", wavelength=1), [bearing_deg], step_s))
    for result in results:
        (source,) = result.sources
        errors = [math.remainder(source[k] - bearing_deg, 360) for k in ("bearing_deg", "mirror_bearing_deg")]
        assert min(map(abs, errors)) < 3 * result.pose.heading_std_deg
        assert source["track_id"] == 1
        assert source["smoothed_deg"] == pytest.approx(source["angle_deg"], abs=4)


def test_each_signal_has_the_pose_of_its_own_window():
    trail = Trail([GpsFix(k, 50 + k, 0) for k in range(4)], [Facing(k, 10 * k, 1) for k in range(4)])
    signals = [
        SignalEstimate(n, 3e8, 1e4, 20, age_s, 1.0, estimate(5.0), Beam()) for n, age_s in enumerate((0, 2))
    ]
    survey = Survey((), frozenset({0, 1}), 0, 3.0, 1e6, False, NOTHING, NOTHING)
    window = Window(NOTHING, 0, 3e8, survey=survey, placed=Placed(trail, 3.0))
    result = TrackStage(RING).label(estimate()._replace(signals=tuple(signals)), window, 1.0)
    assert [source["bearing_deg"] for source in result.sources] == pytest.approx([20, 0])
    assert [heard.estimate.pose.latitude_deg for heard in result.signals] == pytest.approx([52.5, 50.5])


def test_a_fixed_heading_holds_only_while_the_station_stands():
    placed = Placed(Trail([GpsFix(0, 1, 2, 0.1), GpsFix(1, 1, 2, 9)], [Facing(0, 5, 1)]), 1.0)
    settings = RING.model_copy(update={"heading": -30, "heading_std": 4})
    assert pose_during(placed, settings, age_s=1)[:5] == (1, 2, 330, 4, None)
    moving = pose_during(placed, settings)
    assert moving.heading_deg is None
    assert "--gps-offset" in moving.detail
