"""The page's arithmetic, run in the browser on the modules as they are served."""

import json

import pytest


@pytest.fixture(scope="module")
def run(browser, shared_line):
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{shared_line.url}healthz")
        yield lambda module, code: page.evaluate(f"import('./static/{module}.js').then(m => {code})")


@pytest.mark.parametrize(
    ("axis", "sector", "searched", "dial"),
    [
        (0, "null", [0, 180], [0, 180]),
        (-90, "null", [-90, 90], [-90, 90]),
        (-90, [330, 30], [330, 390], [270, 450]),
        (0, [200, 340], [200, 340], [180, 360]),
        ("null", "null", [0, 360], [0, 360]),
        ("null", [-30, 30], [-30, 30], [0, 360]),
        ("null", [-180, 180], [0, 360], [0, 360]),
    ],
)
def test_the_dial_suits_the_array(run, axis, sector, searched, dial):
    domain = run("common/angles", f"m.domainOf({{axis_deg: {axis}, sector_deg: {sector}}})")
    assert ([domain["lo"], domain["hi"]], domain["dial"]) == (searched, dial)


def test_an_unsorted_grid_across_zero_is_put_in_order(run):
    points = run(
        "plots/trace", "m.curve({angles_deg: [10, 350, 0.5, 359], power: [1, 10, 100, 1000]}, 0, false, 0.1)"
    )
    assert points == [[-10, 10], [-1, 30], [0.5, 20], [10, 0]]


def test_one_spike_in_a_fine_grid_survives(run):
    grid = "Array.from({length: 100000}, (_, i) => i / 1000)"
    spectrum = f"{{angles_deg: {grid}, power: {grid}.map(angle => Number(angle === 88.051))}}"
    assert run("plots/trace", f"m.spikes({spectrum}, 90, -30)") == [[88.051, 0]]
    assert run("plots/trace", "['auto', 'socp'].map(m.isSmooth)") == [True, False]
    thinned = run("plots/trace", f"m.curve({spectrum}, 90, false, 1)")
    assert len(thinned) == 100
    assert [88.051, 0] in thinned


def test_fit_takes_the_short_way_round_a_circle(run):
    lo, hi = run(
        "plots/view",
        """{
          const view = new m.View(() => {});
          view.cover({lo: 0, hi: 360, wraps: true});
          view.fit([{angle_deg: 358, std_deg: null}, {angle_deg: 4, std_deg: 0.1}]);
          return [view.lo, view.hi];
        }""",
    )
    assert -10 < lo < -2 < 4 < hi < 10


def test_a_track_is_not_drawn_across_a_gap_or_the_edge_of_the_circle(run):
    times_and_angles = [[0, 1, 350], [1, 2, 355], [2, 3, 2], [9, 10, 3], [10, 11, 4]]
    row = "([atS, untilS, angle_deg]) => ({atS, untilS, sources: [{track_id: 1, angle_deg}]})"
    rows = f"{times_and_angles}.map({row})"
    strands = run("plots/waterfall", f"m.strandsOf({rows}, 180)")
    assert [[angle for angle, _ in strand["points"]] for strand in strands] == [[350, 355], [2], [3, 4]]


def test_crowded_labels_move_apart_within_their_bounds(run):
    assert run("plots/marks", "m.spread([0, 1, 50, 52, 99], 10, 0, 90)") == [0, 10, 46, 56, 90]


def test_rounding_gives_neither_360_nor_minus_zero(run):
    assert run("common/text", "[m.degrees(359.97, 1), m.fixed(-0.01, 1)]") == ["0.0°", "0.0"]


def test_a_silent_beam_leaves_the_waterfall_unshaded(run):
    shades = run(
        "plots/history",
        """[[0, 0], [1, 1]].map((power) => {
          const history = new m.History();
          history.load({angles_deg: [], results: []}, {lo: 0, hi: 180, wraps: false}, 2);
          history.add({state: "ok", age_s: 0, beam: {angles_deg: [0, 180], power}, sources: []});
          return [...new Set(history.rows[0].shades)];
        })""",
    )
    assert shades == [[0], [255]]


def test_in_a_crowd_the_strongest_keep_their_labels(run):
    places = run("plots/marks", "m.labelPlaces([50, 50, 50, 50, 50, 50, 50, 50, 90], 10, 0, 100)")
    assert places == [45, 55, *[None] * 6, 90]


def test_a_live_heading_comes_before_the_setting(run):
    model = "({array: {axis_deg: null}, config: {heading: 30}, latest})"
    results = "[{}, {heading_deg: 0}, {heading_deg: null}]"
    assert run("common/angles", f"{results}.map((latest) => m.headingOf({model}))") == [30, 0, None]


def test_history_is_cut_down_to_a_signal_with_its_echo_and_without_another_beam(run):
    source = "([frequency_hz, echo_of]) => ({frequency_hz, bandwidth_hz: 10, echo_of})"
    entry = f"{{beam_db: [0], sources: [[900, null], [500, null], [500, 1]].map({source})}}"
    weak, strong = run("radio/selection", f"[503, 900].map((hz) => m.narrowed({entry}, {{hz}}))")
    assert ([each["echo_of"] for each in weak["sources"]], weak["beam_db"]) == ([None, 0], [])
    assert (len(strong["sources"]), strong["beam_db"]) == (1, [0])


def followed(run, *steps):
    """The filter and each button's word after each (signals, config). The first signal is chosen."""
    return run(
        "radio/band",
        """import("./static/radio/selection.js").then(({Selection}) => {
          const [band, selection] = [new m.Band(), new Selection(() => {})];
          selection.choose(null);
          const power_db = Array.from({length: 100}, (_, i) => (i === 50 ? 20 : 0));
          const radio = {low_hz: 0, high_hz: 1000, power_db, floor_db: power_db.map(() => 0)};
          const rest = {bandwidth_hz: 10, snr_db: 20, angles_deg: []};
          return STEPS.map(([heard, config]) => {
            const signals = heard.map(([id, hz, waiting]) => ({id, frequency_hz: hz, waiting, ...rest}));
            band.hear({...radio, signals}, {max_signals: 64, ...config}, 2, selection);
            if (!selection.signal) selection.choose(band.signals[0]);
            selection.follow();
            return [selection.filter, ...band.signals.map(({why}) => why)];
          });
        })""".replace("STEPS", json.dumps(steps)),
    )


def test_a_selection_goes_with_a_drift_and_keeps_its_button_when_its_id_is_reused(run):
    shown = followed(run, *(([[1, hz]], {}) for hz in (500, 503, 509, 900)))
    assert [each[0] for each in shown] == [f"frequency={hz}" for hz in (500, 500, 509, 509)]
    assert shown[-1][1:] == ["silent", ""]


@pytest.mark.parametrize(
    ("heard", "config", "words"),
    [
        ([[3, 900]], {"max_signals": 1}, ["left out", "silent", ""]),
        ([], {"signals": [[200, 10]]}, ["not listened to", "silent"]),
        ([[1, 500, True]], {}, ["waiting", "silent"]),
    ],
)
def test_a_signal_with_no_directions_says_why(run, heard, config, words):
    assert followed(run, ([[1, 500], [2, 700]], {}), (heard, config))[1][1:] == words


def test_a_silent_named_channel_is_not_taken_for_one_that_overlaps_it(run):
    config = {"signals": [[0, 10], [2, 10]]}
    shown = followed(run, ([[1, 500]], config), ([[2, 502]], config))
    assert shown[1] == ["frequency=500&width=10", "silent", ""]
