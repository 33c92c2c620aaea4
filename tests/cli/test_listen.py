import io

import numpy as np
import pytest
import soundfile

from doastream.cli.main import main
from tests.support.publisher import Publisher
from tests.support.talkers import FLAGS, RATE_HZ, fidelity_db, mixed, talker

ONE, OTHER = talker(40, 1.5, 1), talker(130, 1.5, 2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("room.wav", mixed(ONE, OTHER), RATE_HZ)
    return tmp_path


def listen(*flags, source="room.wav"):
    return main(["listen", source, *FLAGS, *flags])


def test_a_file_and_a_pipe_get_the_same_talker(capsysbinary):
    assert listen("--angle", "50", "--output", "one.wav") == listen("--angle", "50", "--output", "-") == 0
    (samples, rate_hz), said = soundfile.read("one.wav"), capsysbinary.readouterr()
    assert rate_hz == RATE_HZ and fidelity_db(samples, ONE) > 10
    assert np.array_equal(soundfile.read(io.BytesIO(said.out))[0], samples)
    assert b"at 40 degrees to one.wav" in said.err


def test_a_folder_gets_every_track_of_the_part_and_channels_asked_for(folder):
    soundfile.write("wide.wav", np.pad(mixed(ONE, OTHER), ((0, 0), (1, 0))), RATE_HZ)
    assert listen("--output", "all/", "--start", "0.25", "--channels", "1-6", source="wide.wav") == 0
    tracks = [soundfile.read(path)[0] for path in folder.glob("all/track-*.wav")]
    assert len(tracks) == 2
    assert all(max(fidelity_db(track, x[2000:]) for track in tracks) > 9 for x in (ONE, OTHER))


def test_the_noise_reference_is_used():
    fan = mixed(talker(65, 3, 3, steady=True))
    soundfile.write("room.wav", ONE + fan[:12000], RATE_HZ)
    soundfile.write("fan.wav", fan[12000:], RATE_HZ)
    assert listen("--noise-reference", "fan.wav", "--output", "one.wav") == 0
    assert fidelity_db(soundfile.read("one.wav")[0], ONE) > 7


def test_a_live_feed():
    publisher, frame = Publisher(), mixed(ONE, OTHER)[:4000].astype(np.float32)
    with publisher.socket, publisher.streaming(frame, interval_s=0.1, sample_rate_hz=RATE_HZ):
        assert (
            listen("--angle", "130", "--duration", "0.5", "--output", "live.wav", source=publisher.url) == 0
        )
    samples = soundfile.read("live.wav")[0].reshape(-1, 4000)
    assert fidelity_db(samples[-1], OTHER[:4000]) > 8


def test_nothing_near_the_angle_leaves_the_old_file(folder, capsys):
    (old := folder / "old.wav").write_bytes(b"kept")
    assert listen("--angle", "270", "--output", "old.wav", "--force") == 2
    assert "no source is within 30 degrees of 270; choose from track" in capsys.readouterr().err
    assert old.read_bytes() == b"kept"


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ([], "--output is missing"),
        (["--output", "old.wav"], "old.wav already exists"),
        (["--output", "old"], "track-1.wav already exists"),
        (["--output", "room.wav", "--force"], "is part of the input"),
        (["--output", "one.mp3"], "cannot tell which format"),
        (["--output", "no/one.wav"], "in a folder that exists"),
    ],
)
def test_outputs_that_are_refused(folder, capsys, flags, error):
    (folder / "old").mkdir()
    for name in ("old.wav", "old/track-1.wav"):
        (folder / name).touch()
    assert listen(*flags) == 2
    assert error in capsys.readouterr().err
