"""`doastream.estimate` and `stream`, on waves that are built from time delays."""

import json
import sys
import threading
from contextlib import closing, contextmanager

import numpy as np
import pytest
import soundfile

import doastream
from doastream import Array, InputError, Response, SetupError, estimate, stream
from doastream.cli.main import main
from tests.support.publisher import Publisher
from tests.support.signals import sound

LINE = "ula:4:0.5"


def wave(angle_deg, count=2000, seed=0):
    """At a wavelength of 1 m. An element that is nearer to the source leads in phase."""
    rng = np.random.default_rng(seed)
    signal, noise = (rng.standard_normal((count, 2 * n)).view(complex) for n in (1, 4))
    return signal * np.exp(1j * np.pi * np.arange(4) * np.cos(np.radians(angle_deg))) + 0.1 * noise


X = wave(60)
X.flags.writeable = False
COVARIANCE = X.T @ X.conj() / len(X)


def angles_deg(result):
    return sorted(source.angle_deg for source in result.sources)


@pytest.mark.parametrize(
    "data",
    [X, X.T, X.tolist(), list(X.T), np.split(X, 4), X.reshape(4, -1, 4), (b.T for b in np.split(X, 4))],
    ids=["rows", "transposed", "lists", "channels", "blocks", "stack", "generator"],
)
def test_samples_in_any_form(data):
    result = estimate(data, LINE, wavelength_m=1.0)
    assert angles_deg(result) == pytest.approx([60], abs=0.2)
    assert result.snapshots == pytest.approx(len(X), rel=0.1)


@pytest.mark.parametrize(
    "array", [Array.ula(4, 0.5), Array.ula(4, 0.5).positions_m, "ula:4:50cm", np.arange(4) / 2]
)
def test_an_array_in_any_form(array):
    result = estimate(X, array, frequency_hz=np.float64(343), wave_speed_m_s=343, heading_deg=100)
    assert result.sources[0].bearing_deg == pytest.approx(40, abs=0.2)


def test_a_path_gives_what_the_command_prints(tmp_path, capsys):
    soundfile.write(path := tmp_path / "talk.wav", x := sound(61, 0.5), 8000, "FLOAT")
    flags = "--array ula:4:0.05 --wave-speed 343 --band 500:3000 --json"
    assert main(["estimate", str(path), *flags.split()]) == 0
    printed, keywords = json.loads(capsys.readouterr().out), {"wave_speed_m_s": 343, "band_hz": (500, 3000)}
    values = json.loads(json.dumps(estimate(path, "ula:4:0.05", **keywords).to_dict(), allow_nan=False))
    assert values["fit"].items() >= printed.pop("fit").items()
    assert {name: values[name] for name in printed} == printed | {"solve_ms": values["solve_ms"]}
    assert angles_deg(estimate(x, "ula:4:0.05", rate_hz=8000, **keywords)) == pytest.approx([61], abs=1)


def test_signals_have_their_own_frequencies():
    t_s = np.arange(20_000)[:, None] / 1e5
    x = 0.1 * np.random.default_rng(1).standard_normal((len(t_s), 8)).view(complex)
    for offset_hz, angle_deg in ((-2e4, 50), (3e4, 120)):
        lead_s = 0.45 * np.arange(4) * np.cos(np.radians(angle_deg)) / 3e8
        x += np.exp(2j * np.pi * (offset_hz * t_s + (3e8 + offset_hz) * lead_s))
    result = estimate(x, "ula:4:0.45", frequency_hz=3e8, rate_hz=1e5, signals="auto")
    heard = sorted((source.frequency_hz - 3e8, source.angle_deg) for source in result.sources)
    assert np.array(heard) == pytest.approx(np.array([(-2e4, 50), (3e4, 120)]), rel=0.02)
    assert len(result.to_dict()["signals"]) == 2
    assert "frequency_hz" in str(result)


def capon(R, steering, count):
    return 1 / np.sum(steering.conj() * np.linalg.solve(R, steering), axis=0).real


@pytest.mark.parametrize(("method", "sources"), [("root-music", "mdl"), ("esprit", "aic"), (capon, 1)])
def test_baselines_and_a_method_of_ones_own(method, sources):
    keywords = {"wavelength_m": 1, "method": method, "sources": sources}
    for result in (estimate(X, LINE, **keywords), *stream(X, LINE, **keywords)):
        assert result.sources[0].angle_deg == pytest.approx(60, abs=0.5)
        assert json.loads(json.dumps(result.to_dict()))["method"] == getattr(method, "__name__", method)


def test_a_calibration_and_a_response(tmp_path):
    cables = np.exp(1j * np.radians([0, 40, 80, 120]))
    (path := tmp_path / "cables.csv").write_text("gain_db,phase_deg\n0,0\n0,40\n0,80\n0,120\n")
    azimuths_deg = np.arange(0, 360, 5)
    response = Response(azimuths_deg, Array.ula(4, 0.5).steering(azimuths_deg, 1.0).T * cables)
    for given in ({"calibration": path}, {"response": response, "sector_deg": (20, 160)}):
        assert angles_deg(estimate(X * cables, LINE, wavelength_m=1, **given)) == pytest.approx([60], abs=0.3)


@pytest.mark.parametrize(
    ("data", "keywords", "said"),
    [
        (X, {"wavelenght": 1}, "did you mean wavelength_m"),
        (X, {"fs": 1}, "did you mean rate_hz"),
        (X, {"wavelength_m": None}, "give wavelength_m or frequency_hz"),
        (X, {"wavelength_m": -1}, "wavelength_m is -1"),
        (X, {"frequency_hz": 3e8}, "wavelength_m and frequency_hz are both set"),
        (X, {"rate_hz": "fast"}, "rate_hz is 'fast'"),
        (X, {"window_s": 1}, "use doastream.stream"),
        (X, {"start_s": 1}, "start_s needs the recording's rate; give rate_hz"),
        (X, {"start_s": 3, "rate_hz": 1000}, "lasts 2 s"),
        (X, {"bandwidth_hz": 10}, "bandwidth_hz needs.*rate_hz"),
        (X.real, {"wavelength_m": None, "band_hz": (1, 99), "wave_speed_m_s": 343}, "give rate_hz"),
        (X, {"calibration": np.ones(4)}, "give the file's path"),
        (X.real, {}, r"real.*band_hz=\(LO, HI\)"),
        (COVARIANCE, {}, "a covariance"),
        (np.array([COVARIANCE] * 3), {}, "estimate_many"),
        (X[:, :3], {}, r"\(2000, 3\).*4 elements"),
        (X[:, 0], {}, r"shape \(2000,\)"),
        (X[:0], {}, r"shape \(0, 4\)"),
        ([X, X[:, :3]], {}, "block 1"),
        ([[1j, 2], [1j]], {}, "differ in length"),
        (X * np.nan, {}, "NaN"),
        (None, {}, "NoneType"),
    ],
)
def test_a_mistake_is_named_in_keywords(data, keywords, said):
    with pytest.raises((SetupError, InputError), match=said) as caught:
        estimate(data, LINE, **{"wavelength_m": 1} | keywords)
    assert "--" not in str(caught.value)


def test_too_few_samples_give_no_confident_answer():
    result = estimate(np.random.default_rng(0).standard_normal((2, 8)).view(complex), LINE, wavelength_m=1)
    assert not result.sources
    assert "snapshots" in " ".join(result.notes)


def test_a_stream_tracks_through_a_buffer_that_is_refilled():
    def blocks():
        buffer = np.empty((250, 4), complex)
        for k in range(12):
            buffer[:] = wave(60 + k / 4, 250, seed=k)
            yield buffer

    moments = list(stream(blocks(), LINE, wavelength_m=1, rate_hz=1000, update_rate_hz=4, start_s=1))
    assert [moment.time_s for moment in moments] == pytest.approx(np.arange(1.5, 3.1, 0.25))
    assert {source.track_id for moment in moments for source in moment.sources} == {1}
    assert angles_deg(moments[-1]) == pytest.approx([62.6], abs=0.3)
    assert str(moments[-1]).startswith("At 3.000 s: 1 source")


def test_a_stream_refuses_its_settings_before_it_is_read():
    with pytest.raises(SetupError, match="window_s needs"):
        stream(X, LINE, wavelength_m=1, window_s=1)


@contextmanager
def sending():
    publisher, stop = Publisher(), threading.Event()

    def send():
        while not stop.wait(0.01):
            publisher.send(X[:500])

    (thread := threading.Thread(target=send)).start()
    with closing(publisher):
        try:
            yield publisher
        finally:
            stop.set()
            thread.join()


def test_a_feed_is_released_when_the_loop_is_left(monkeypatch):
    from doastream.feeds.zeromq.feed import ZeroMqFeed

    closed, close = [], ZeroMqFeed.close
    monkeypatch.setattr(ZeroMqFeed, "close", lambda feed: closed.append(close(feed)))
    with sending() as publisher:
        threads = set(threading.enumerate())
        for moment in stream(publisher.url, LINE, wavelength_m=1, wait_s=60):
            assert angles_deg(moment) == pytest.approx([60], abs=0.5)
            break
        assert len(closed) == 1
        assert set(threading.enumerate()) <= threads
        result = estimate(publisher.url, LINE, wavelength_m=1, duration_s=0.1, wait_s=60)
        assert (len(closed), angles_deg(result)) == (2, pytest.approx([60], abs=0.5))


@pytest.mark.parametrize("read", [estimate, lambda *given, **keywords: list(stream(*given, **keywords))])
def test_a_silent_feed_is_not_awaited_for_ever(read):
    with closing(Publisher()) as publisher, pytest.raises(InputError, match="wait_s"):
        read(publisher.url, LINE, wavelength_m=1, wait_s=0.1)


def test_a_result_prints_plots_and_converts(monkeypatch):
    from matplotlib.figure import Figure

    result = doastream.Estimator(Array.ula(4, 0.5), 1.0).estimate(COVARIANCE)
    heading, columns, row = repr(result).splitlines()[:3]
    assert (heading, columns.split()[0]) == ("1 source, by auto", "angle_deg")
    assert float(row.split()[0]) == pytest.approx(60, abs=0.2)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["sources"][0]["std_deg"] is None
    axes = Figure().add_subplot()
    assert result.plot(ax=axes) is axes
    x, y = axes.lines[0].get_data()
    assert x[np.argmax(y)] == pytest.approx(60, abs=1)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(SetupError, match=r"doastream\[plot\]"):
        result.plot()


def test_locate_crosses_bearings():
    (fix,) = doastream.locate([(0, -0.01, 90, 1), (-0.01, 0, 0, 1), (0.01, 0.01, 225)])
    assert (fix.latitude_deg, fix.longitude_deg) == pytest.approx((0, 0), abs=1e-4)
    with pytest.raises(InputError, match="latitude_deg, longitude_deg"):
        doastream.locate([(1, 2)])


def test_dir_lists_every_export():
    assert {"estimate", "stream", "locate", "Locator", "Stft", "Tracker"} <= set(doastream.__all__)
    assert all(name in dir(doastream) and getattr(doastream, name) for name in doastream.__all__)
