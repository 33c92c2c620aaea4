import json

import numpy as np
import pytest
import soundfile

from doastream import Array
from doastream.cli.main import main
from tests.offline.test_calibrate import receiver, scratch_folder  # noqa: F401
from tests.support.files import write_sigmf
from tests.support.scenes import snapshots

LINE, RING = "ula:6:0.4", "uca:5:0.35"


def scene(array, angles_deg, **more):
    return snapshots(angles_deg, 1000, positions_m=Array.parse(array).positions_m, **more)


def saved(samples, array):
    np.save("take.npy", samples)
    return ["take.npy", "--array", array, "--wavelength", "1"]


@pytest.fixture
def check(capsys):
    def run(*words):
        capsys.readouterr()
        status = main(["check", *map(str, words), "--json"])
        return status, {entry["topic"]: entry for entry in json.loads(capsys.readouterr().out)["findings"]}

    return run


@pytest.fixture
def estimate(capsys):
    def run(*words):
        capsys.readouterr()
        assert main(["estimate", *map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)["sources"][0]["angle_deg"]

    return run


def test_a_sound_array_passes_every_topic(capsys):
    assert main(["check", *saved(scene(LINE, 66), LINE), "--angle", "67"]) == 0
    headings = [line.split()[:2] for line in capsys.readouterr().out.splitlines() if line[0] != " "]
    assert headings == [["ok", topic] for topic in ("rate", "loss", "channels", "aliasing", "fit", "wiring")]


@pytest.mark.parametrize(
    ("array", "order", "conjugate", "given", "fault"),
    [
        (LINE, [0, 2, 1, 3, 4, 5], False, [], "swapped channels 1 and 2"),
        (LINE, [5, 4, 3, 2, 1, 0], False, [], "cannot tell that from swapped I/Q"),
        (LINE, [0, 1, 2, 3, 4, 5], True, [], "found mirrored order"),
        (LINE, [3, 0, 5, 1, 4, 2], False, [], "shuffled"),
        (RING, [0, 4, 3, 2, 1], False, [], "mirrored order"),
        (RING, [1, 2, 3, 4, 0], False, [], "rotated order"),
        (RING, [0, 1, 2, 3, 4], True, [], "found swapped I/Q"),
        (RING, [0, 1, 2, 3, 4], False, ["--swap-iq"], "--no-swap-iq"),
        (RING, [0, 0, 1, 3, 2, 4], True, ["--channels", "1,2,3,4,5"], "channels 3 and 4 with swapped I/Q"),
    ],
)
def test_the_printed_flags_mend_other_directions_too(capsys, estimate, array, order, conjugate, given, fault):
    def miswired(angle_deg):
        samples = scene(array, angle_deg)[:, order]
        return [*saved(samples.conj() if conjugate else samples, array), *given]

    assert main(["check", *miswired(63), "--angle", "63"]) == 1
    out = capsys.readouterr().out
    assert fault in " ".join(out.split())
    flags = out.split("Add: ")[1].splitlines()[0].split()
    assert estimate(*miswired(141), *flags) == pytest.approx(141, abs=0.5)


def test_swapping_iq_carries_the_offset_along(check, estimate):
    tone = scene(RING, 63, snr_db=200)[:1] * np.exp(0.4j * np.pi * np.arange(8000)[:, None])
    np.save(
        "take.npy", tone.conj() + 0.1 * np.random.default_rng(0).standard_normal((8000, 10)).view(complex)
    )
    words = ["take.npy?rate=1e5", "--array", RING, "--frequency", 3e8, "--bandwidth", 1e4]
    assert "--offset -20000" in check(*words, "--offset", 2e4, "--angle", 63)[1]["wiring"]["text"]
    flags = check(*words, "--offset", -2e4, "--angle", 63)[1]["wiring"]["flags"]
    assert estimate(*words, "--offset", -2e4, *flags) == pytest.approx(63, abs=0.5)


def test_broadside_reveals_nothing(check):
    status, found = check(*saved(scene(LINE, 90)[:, ::-1], LINE), "--angle", 90)
    assert (status, found["wiring"]["level"], found["wiring"]["verdict"]) == (0, "warning", "undecided")
    assert "check again with the source near" in found["wiring"]["text"]


def test_an_uncalibrated_array_is_mended_only_after_a_splitter(check, estimate):
    def wired(angle_deg):
        return saved(scene(RING, angle_deg)[:, [0, 1, 3, 2, 4]].conj() * receiver(5), RING)

    status, found = check(*wired(63), "--angle", 63)
    assert (status, found["wiring"]["verdict"], found["wiring"]["flags"]) == (1, "unexplained", None)
    splitter = snapshots(0, 1000, positions_m=np.zeros((5, 2))) * receiver(5)
    assert main(["calibrate", *saved(splitter, RING), "--splitter"]) == 0
    flags = check(*wired(63), "--angle", 63, "--calibration", "calibration.csv")[1]["wiring"]["flags"]
    assert estimate(*wired(250), "--calibration", "calibration.csv", *flags) == pytest.approx(250, abs=0.5)


def test_a_fault_that_a_calibration_absorbed_shows_from_another_angle(check):
    def wired(angle_deg):
        return saved(scene(LINE, angle_deg)[:, [0, 1, 3, 2, 4, 5]] * receiver(6), LINE)

    assert main(["calibrate", *wired(63), "--angle", "63"]) == 0
    same, other = (check(*wired(a), "--angle", a, "--calibration", "calibration.csv")[1] for a in (63, 88))
    assert same["wiring"]["verdict"] == "undecided"
    assert other["wiring"]["flags"] == ["--channels", "0,1,3,2,4,5"]
    assert "calibrate again" in other["wiring"]["text"]


def test_dead_and_clipped_channels_are_named_as_on_the_receiver(check):
    samples = scene(LINE, 63)
    samples[:, 1] = 0.3
    samples[:, 3] = samples[:, 3].real.clip(-1, 1) + 1j * samples[:, 3].imag
    status, found = check(*saved(samples[:, ::-1], LINE), "--channels", "5,4,3,2,1,0")
    assert (status, found["channels"]["dead"], found["channels"]["clipped"]) == (1, [4], [2])


def test_a_clean_tone_and_coarse_samples_are_not_clipped(check):
    tone = np.exp(2j * np.pi * np.arange(4000)[:, None] / 100) * scene(LINE, 63)[0]
    for samples in (tone, np.round(40 * tone), np.round(scene(LINE, 63))):
        assert check(*saved(samples, LINE), "--method", "bartlett")[1]["channels"]["clipped"] == []


def test_aliasing_is_a_problem_and_noise_tells_nothing_of_the_wiring(check):
    status, found = check(*saved(scene("ula:4:0.9", []), "ula:4:0.9"), "--angle", 70)
    assert (status, found["aliasing"]["level"], found["wiring"]["verdict"]) == (1, "problem", "no_source")


def test_a_live_feed_shows_its_rate_and_loss(check, publisher, monkeypatch):
    def send_and_skip(parts, send=publisher.send_parts):
        send(parts)
        publisher.seq += 1

    monkeypatch.setattr(publisher, "send_parts", send_and_skip)
    with publisher.streaming(scene(LINE, 63), frequency_hz=3e8, sample_rate_hz=1e7):
        status, found = check("--input", publisher.url, "--array", LINE, "--seconds", 1, "--wait", 60)
    assert (status, found["rate"]["level"], found["rate"]["stated_hz"]) == (1, "warning", 1e7)
    assert 0 < found["rate"]["measured_hz"] < 1e6
    assert found["loss"]["lost"]["gap"] >= found["loss"]["frames"] - 1 > 0


def test_no_data_comes_with_the_reason(check, publisher):
    words = ["--input", publisher.url, "--array", LINE, "--wait"]
    status, found = check(*words, 0.1)
    assert status == 3 and "no data" in found["data"]["text"]
    with publisher.streaming(scene(RING, 63)):
        status, found = check(*words, 1)
    assert status == 3 and "5 channels" in found["data"]["text"]


def test_microphones_are_mended_across_a_band(check, estimate):
    rng, array = np.random.default_rng(0), Array.uca(5, 0.05)
    lead_s = array.positions_m @ [np.cos(np.radians(50)), np.sin(np.radians(50))] / 343
    delays = np.exp(2j * np.pi * np.fft.rfftfreq(8000, 1 / 16000)[:, None] * lead_s)
    sound = np.fft.irfft(np.fft.rfft(rng.standard_normal((8000, 1)), axis=0) * delays, axis=0)
    soundfile.write(
        "talk.wav", 0.1 * (sound + 0.2 * rng.standard_normal((8000, 5)))[:, [2, 0, 1, 4, 3]], 16000
    )
    words = ["talk.wav", "--array", "uca:5:0.05", "--wave-speed", 343, "--band", "1000:3500"]
    assert check(*words, "--angle", 50)[1]["wiring"]["flags"] == ["--channels", "1,2,0,4,3"]
    assert estimate(*words, "--channels", "1,2,0,4,3") == pytest.approx(50, abs=1)


@pytest.mark.parametrize("given", ["0,1,2,3,4,5", "0,2,1,3,4,5", "5,4,3,2,1,0"])
def test_a_measured_ring_of_microphones(check, recordings, given):
    words = [recordings / "mic_uca6/A03_X02.wav", "--array", recordings / "mic_uca6/positions.csv"]
    _, found = check(*words, "--wave-speed", 343, "--band", "1000:3700", "--channels", given, "--angle", 131)
    assert found["wiring"]["flags"] == (None if given == "0,1,2,3,4,5" else ["--channels", "0,1,2,3,4,5"])


def test_a_mend_that_one_angle_cannot_settle_says_so(check):
    wiring = check(*saved(scene(RING, 54).conj(), RING), "--angle", 54)[1]["wiring"]
    assert not wiring["certain"]
    assert "mirrored order" in wiring["text"] and "--swap-iq" in wiring["text"]


def test_the_flags_mend_a_recording_that_states_its_own_array(check, estimate):
    points = [{"point": [x, y, 0]} for x, y in Array.parse(RING).positions_m.tolist()]
    stated = {"spatial:element_geometry": points, "spatial:aperture_azimuth": 100}
    write_sigmf("take", scene(RING, 63)[:, [0, 4, 3, 2, 1]], [stated])
    words = ["take", "--wavelength", "1"]
    flags = check(*words, "--angle", 63)[1]["wiring"]["flags"]
    assert estimate(*words, *flags) == pytest.approx(63, abs=0.5)
    assert flags[-2:] == ["--heading", "100"]
