"""The worker's audio, one round at a time and with no thread."""

from types import SimpleNamespace

import numpy as np
import pytest

from doastream.dsp.background import MeasuredBackground, ReferenceState
from doastream.formats.feed import Block
from doastream.runtime import audio_stage
from doastream.runtime.messages import Listen
from doastream.settings.processing import Settings
from tests.support.listening import TONES_HZ, share_of_tone, two_transmitters

RATE_HZ = 24_000.0
RADIO = Settings(array="uca:5:0.21", frequency=433.92e6)
FRAME = Block(two_transmitters(RATE_HZ), sample_rate_hz=RATE_HZ)
UNKNOWN = dict.fromkeys(("elevation_deg", "frequency_hz", "bandwidth_hz", "snr_db"))
SOURCES = [{"track_id": angle_deg, "angle_deg": angle_deg, **UNKNOWN} for angle_deg in TONES_HZ]


@pytest.fixture
def stage():
    sent = []
    stage = audio_stage.AudioStage(sent.append, lambda: stage.reference)
    stage.reference = ReferenceState(MeasuredBackground(np.eye(3), 100, None, "fan.wav"))
    stage.steer(SimpleNamespace(epoch=0, estimate=SimpleNamespace(sources=SOURCES, noise=b"")), None)

    def play(frames, block=FRAME, settings=RADIO, epoch=0):
        for _ in range(frames):
            stage.offer(block, settings, epoch, None)
        sent.clear()
        stage.separate()
        return list(sent)

    stage.play = play
    return stage


def test_nothing_is_kept_or_separated_while_nobody_listens(stage):
    assert stage.play(30) == []
    stage.want(Listen({"fm": frozenset({60})}))
    (answer,) = stage.play(0)
    assert (answer.rate_hz, answer.length, answer.dropped_s) == (48_000, 0, 0)


def test_each_track_has_its_own_transmitter_until_the_epoch_ends(stage):
    stage.want(Listen({"fm": frozenset(TONES_HZ)}))
    (audio,) = stage.play(6)
    for track, tone_hz in TONES_HZ.items():
        assert share_of_tone(np.frombuffer(audio.tracks[track], "<f4"), 48_000, tone_hz) > 0.95
    (audio,) = stage.play(3, epoch=1)
    assert audio.length and not any(audio.tracks[60])


def test_a_backlog_is_dropped_and_counted(stage):
    stage.want(Listen({"fm": frozenset()}))
    (audio,) = stage.play(50)
    assert audio.length / 48_000 == pytest.approx(audio_stage.QUEUE_S, abs=0.15)
    assert audio.dropped_s + audio.length / 48_000 == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (Block(np.eye(5), snapshots=100, sample_rate_hz=RATE_HZ), "sends covariances"),
        (Block(FRAME.data), "needs the sample rate"),
    ],
)
def test_an_input_that_cannot_be_heard_is_refused(stage, block, cause):
    stage.want(Listen({"fm": frozenset({60})}))
    assert cause in stage.play(1, block)[0].refusal


def test_one_modes_trouble_leaves_the_others_alone(stage):
    stage.want(Listen({"iq": frozenset({60}), "am": frozenset({60})}))
    iq, am = stage.play(1, Block(FRAME.data, sample_rate_hz=2.4e6))
    assert "narrow --bandwidth" in iq.refusal and am.refusal is None


def test_a_fault_in_a_separator_ends_only_the_audio(stage, monkeypatch, caplog):
    monkeypatch.setattr(audio_stage, "separator_for", lambda *_: 1 / 0)
    stage.want(Listen({"fm": frozenset({60})}))
    assert stage.play(1)[0].refusal and "ZeroDivisionError" in caplog.text


def test_sound_learns_the_noise_reference_that_is_in_use(stage, monkeypatch):
    learnt = []
    separator = SimpleNamespace(rate_hz=RATE_HZ, learn_noise=learnt.append, steer=lambda *_: None)
    monkeypatch.setattr(audio_stage, "separator_for", lambda *_: separator)
    monkeypatch.setattr(audio_stage, "recorded_reference", lambda _: [np.arange(6.0)[None]])
    settings = Settings(array="uca:3:0.05", wave_speed=343, band=(500, 3000), channels=(5, 3, 1))
    stage.play(1, settings=settings)
    stage.want(Listen({None: frozenset()}))
    stage.play(0)
    assert [each.tolist() for each in learnt] == [[[5, 3, 1]]]

    learnt.clear()
    separator.push = lambda _, tracks: dict.fromkeys(tracks, np.zeros(1))
    fan, talk = (Block(k * np.arange(6.0)[None], sample_rate_hz=RATE_HZ) for k in (2, 3))
    stage.reference = stage.reference._replace(learning_s=1)
    stage.play(2, fan, settings)
    for stage.reference in (ReferenceState(MeasuredBackground(np.eye(3), 100, None)), ReferenceState()):
        assert not stage.play(2, talk, settings)[0].refusal
    assert [each.tolist() for each in learnt] == [[[10, 6, 2]]] * 2
