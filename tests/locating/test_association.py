"""Several emitters: frequencies, ghosts and mirrors."""

import numpy as np
import pytest

from tests.support.places import HOME, at, error_m, locate, radii, reports, ring, within

CORNERS = [at(-9000, -7000), at(8000, -9000), at(10000, 8000), at(-7000, 9000)]
THREE = [at(-3000, 1000), at(2500, 3500), at(1000, -3000)]
# From these two stations, all four pairs of lines to these two emitters cross.
PAIR, TWO = [at(-5000, 0), at(5000, 0)], [at(0, 3000), at(500, 7000)]


def changed(made, change):
    """`change` gives the new fields of a bearing, from its station's number and itself."""
    return [
        report._replace(bearings=tuple(b._replace(**change(n, b)) for b in report.bearings))
        for n, report in enumerate(made)
    ]


def found(fixes, truths):
    return len(fixes) == len(truths) and all(min(radii(f, truth) for f in fixes) < 2 for truth in truths)


def test_three_emitters_on_one_frequency_leave_no_ghost():
    rng = np.random.default_rng(0)
    assert sum(found(locate(reports(CORNERS, THREE, 1.0, rng)), THREE) for _ in range(20)) >= 19


def test_two_stations_cannot_tell_ghosts_from_truth():
    assert locate(reports(PAIR, TWO)) == []


@pytest.mark.parametrize(
    ("frequencies", "drift_hz", "bandwidth_hz"),
    [
        ([446.00625e6, 446.01875e6], 900, None),
        ([98.1e6, 98.3e6], 20e3, 180e3),
        ([1000, 1200], 8, None),
        ([433.92e6, 433.921e6], 150, 200),
    ],
)
def test_frequencies_tell_them_apart_though_the_stations_differ(frequencies, drift_hz, bandwidth_hz):
    made = reports(PAIR, TWO, frequencies=frequencies)
    made = changed(
        made, lambda n, b: {"frequency_hz": b.frequency_hz + n * drift_hz, "bandwidth_hz": bandwidth_hz}
    )
    fixes = sorted(locate(made), key=lambda fix: fix.frequency_hz)
    assert [fix.frequency_hz for fix in fixes] == pytest.approx(np.add(frequencies, drift_hz / 2), abs=0.1)
    assert max(map(error_m, fixes, TWO)) < 1


def test_different_frequencies_do_not_cross():
    assert locate(changed(reports(PAIR, TWO[:1]), lambda n, b: {"frequency_hz": 145e6 + n * 25e3})) == []


def test_a_bearing_without_a_frequency_joins_any():
    made = reports(CORNERS, THREE, frequencies=[100e6, 200e6, 300e6])
    fixes = locate(changed(made, lambda n, b: {"frequency_hz": b.frequency_hz if n < 2 else None}))
    assert found(fixes, THREE)
    assert sorted((fix.frequency_hz, len(fix.stations)) for fix in fixes) == [(1e8, 4), (2e8, 4), (3e8, 4)]


def test_a_station_may_hear_two_emitters_as_one():
    stations, truths = [*CORNERS, at(0, -12000)], [at(0, -2000), at(0, 4000)]
    made = reports(stations, truths)
    made[-1] = made[-1]._replace(bearings=made[-1].bearings[:1])
    assert found(locate(made), truths)


def test_mirrors_are_resolved():
    def mirrored(n, b):
        both = [b.bearing_deg, (2 * (10, 75, 130)[n] - b.bearing_deg) % 360]
        return {"bearing_deg": both[n % 2], "mirror_bearing_deg": both[1 - n % 2]}

    (fix,) = locate(changed(reports(CORNERS[:3], [HOME]), mirrored))
    assert error_m(fix, HOME) < 1


def test_mirrors_that_fit_as_well_give_no_fix():
    made = reports([at(-5000, 0), at(0, 0), at(5000, 0)], [at(1000, 4000)])
    assert locate(changed(made, lambda n, b: {"mirror_bearing_deg": 180 - b.bearing_deg})) == []


def test_a_large_network_with_wild_bearings():
    rng = np.random.default_rng(1)
    stations = [within(rng, 30e3) for _ in range(200)]
    wild = rng.uniform(0, 360, 200) * (np.arange(200) < 20)
    assert found(locate(reports(stations, THREE, 2.0, rng, error_deg=wild)), THREE)


def test_emitters_heard_only_nearby_are_all_found():
    rng, made = np.random.default_rng(2), []
    truths = [at(x, y) for x in (-100e3, 0, 100e3) for y in (-100e3, 0, 100e3)]
    for n, truth in enumerate(truths):
        made += [
            r._replace(station=f"{n}{r.station}")
            for r in reports(ring(rng, 5, 5e3, truth), [truth], 1.0, rng)
        ]
    assert found(locate(made), truths)


def crowd(seed, emitters, stations):
    """How many are found, and how many fixes are ghosts."""
    rng = np.random.default_rng(seed)
    stations, truths = ring(rng, stations, 10e3), [within(rng, 7e3) for _ in range(emitters)]
    true = [any(radii(fix, t) < 2 for t in truths) for fix in locate(reports(stations, truths, 1.0, rng))]
    return sum(true), len(true) - sum(true)


def test_a_dozen_emitters_on_one_frequency_are_found():
    true, ghosts = np.sum([crowd(seed, 12, 16) for seed in range(3)], axis=0)
    assert true >= 32
    assert ghosts <= 1


def test_lines_so_dense_that_any_place_fits_give_few_fixes():
    assert crowd(1, 30, 6)[1] <= 1


def test_distant_pairs_of_stations_do_not_confuse_each_other():
    centres = [at(0, 0), at(90e3, 30e3), at(-20e3, 110e3), at(70e3, 150e3)]
    truths = [at(0, 4000, centre) for centre in centres]
    made = [
        report._replace(station=f"{n}{report.station}")
        for n, centre in enumerate(centres)
        for report in reports([at(-4000, 0, centre), at(4000, 0, centre)], [truths[n]])
    ]
    assert found(locate(made), truths)
