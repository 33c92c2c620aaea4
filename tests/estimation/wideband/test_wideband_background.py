import numpy as np
import pytest
import soundfile

from doastream.dsp.stft import Stft
from doastream.errors import SetupError
from doastream.estimation.wideband import WidebandEstimator
from tests.estimation.wideband.test_wideband import (
    BAND,
    CIRCLE,
    LINE,
    RATE,
    SQUARE,
    WAVELENGTHS,
    angles,
    diffuse,
    exact,
    hiss,
    locate,
    talker,
    wave,
)


def learnt(array, x, rate=RATE, band=BAND):
    sums = Stft(array, rate, band, 343).push(x)
    return {"noise_reference": sums.unweighted, "reference_snapshots": sums.frames / 2}


def fans(array, seed):
    first, second = hiss(array, 1, seed).T[:2]
    echo = 0.5 * wave(array, first, 20, 30, late_s=0.001)
    return wave(array, first, 140) + echo + 0.4 * wave(array, second, 100)


@pytest.mark.parametrize("array", [LINE, CIRCLE, SQUARE])
@pytest.mark.parametrize("drift", [0.5, 2])
def test_what_the_reference_holds_is_not_reported(array, drift):
    reference = learnt(array, fans(array, 1) + hiss(array, seed=2))
    x = drift * fans(array, 3) + hiss(array)
    assert locate(array, x).sources
    result = locate(array, x, **reference)
    assert (result.sources, result.fit.good, result.noise_model) == ((), True, "reference")
    result = locate(array, x + 0.5 * wave(array, talker(4), 55), **reference)
    assert angles(result) == pytest.approx([55], abs=min(2 * result.sources[0].std_deg, 5))
    assert result.fit.good


@pytest.mark.parametrize("method", ["auto", "music", "socp"])
def test_every_method_looks_past_a_louder_fan_with_a_dead_channel(method):
    fan = [(wave(CIRCLE, hiss(CIRCLE, 3, k)[:, 0], 200) + hiss(CIRCLE, seed=k + 2)) for k in (1, 2)]
    x = (fan[0] + wave(CIRCLE, talker(4), 55)) * [1, 1, 0, 1, 1, 1]
    result = locate(CIRCLE, x, method=method, grid_step_deg=1, **learnt(CIRCLE, fan[1]))
    assert angles(result) == pytest.approx([55], abs=4)


@pytest.mark.parametrize("array", [LINE, CIRCLE, SQUARE])
def test_the_noise_is_named(array):
    x = wave(array, talker(1), 70) + hiss(array)
    assert locate(array, x).noise_model == "diagonal"
    for flat in (False, True):
        assert locate(array, x + diffuse(array, 1, flat)).noise_model == "diagonal+isotropic"


@pytest.mark.parametrize(
    ("reference", "snapshots", "reason"),
    [
        (np.eye(6), None, "has shape"),
        ("fan", None, "numbers"),
        (0 * exact(LINE, (50, 1)), None, "silent"),
        (-exact(LINE, (50, 1)), None, "semidefinite"),
        (exact(LINE, (50, 1)), 5, "for longer"),
    ],
)
def test_a_bad_reference_is_refused(reference, snapshots, reason):
    with pytest.raises(SetupError, match=reason):
        WidebandEstimator(LINE, WAVELENGTHS, noise_reference=reference, reference_snapshots=snapshots)


@pytest.mark.parametrize("angle", [90, 120])
def test_a_measured_room_is_silent_against_its_own_reference(recordings, angle):
    x = np.column_stack([soundfile.read(p)[0] for p in sorted(recordings.glob(f"mic_ula6/angle{angle}_*"))])
    room = 48_000, (1000, 4000)
    reference = learnt(LINE, x[:36_000], *room)
    assert locate(LINE, 2 * x[36_000:72_000], *room, **reference).sources == ()
    assert angles(locate(LINE, x, *room, **reference)) == pytest.approx([angle], abs=2)
