"""Scenes are built from time delays, never from the product's steering vectors."""

import numpy as np
import pytest
import soundfile

from doastream import Array
from doastream.dsp.stft import Stft
from doastream.errors import AliasingWarning, InputError, SetupError
from doastream.estimation.wideband import WidebandEstimator

pytestmark = pytest.mark.filterwarnings("error")

RATE, BAND, SAMPLES = 16_000, (1000, 3700), 16_000
LINE, CIRCLE, SQUARE = Array.ula(6, 0.1), Array.uca(6, 0.045), Array.uca(4, 0.032)
LOPSIDED = Array([[0, 0], [0.07, 0.01], [0.02, 0.09], [-0.04, 0.03], [0.05, -0.06]])
HERTZ = np.fft.rfftfreq(SAMPLES, 1 / RATE)
WAVELENGTHS = 343 / np.linspace(*BAND, 12)


def talker(seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal(SAMPLES) * rng.exponential(size=20).repeat(SAMPLES // 20) / 2**0.5


def wave(array, sound, azimuth_deg, elevation_deg=0, late_s=0):
    a, e = np.radians([azimuth_deg, elevation_deg])
    early_s = array.positions_m @ [np.cos(a), np.sin(a)] * np.cos(e) / 343 - late_s
    return np.fft.irfft(np.fft.rfft(sound)[:, None] * np.exp(2j * np.pi * np.outer(HERTZ, early_s)), axis=0)


def hiss(array, level=0.1, seed=99):
    return level * np.random.default_rng(seed).standard_normal((SAMPLES, array.size))


def diffuse(array, seed, flat=False):
    rng = np.random.default_rng(seed)
    up = np.degrees(np.arcsin(np.linspace(0, 1, 89))) * (not flat)
    spectrum = 0
    for a, e in zip(np.radians(137.5 * np.arange(89)), np.radians(up), strict=True):
        early_s = array.positions_m @ [np.cos(a), np.sin(a)] * np.cos(e) / 343
        # As in `wave`, but each bin's phase is a power of the first's, which is far quicker.
        phases = np.vander(np.exp(2j * np.pi * HERTZ[1] * early_s), len(HERTZ), increasing=True)
        spectrum += np.fft.rfft(rng.standard_normal(SAMPLES)) * phases
    return np.fft.irfft(spectrum).T / 89**0.5


def locate(array, x, rate=RATE, band=BAND, speed=343, **settings):
    stft = Stft(array, rate, band, speed)
    sums = stft.push(x)
    estimator = WidebandEstimator(array, stft.wavelengths_m, **settings)
    return estimator.estimate(sums.covariances, sums.snapshots, unweighted=sums.unweighted, cells=sums.cells)


def angles(result):
    return [source.angle_deg for source in result.sources]


def exact(array, *sources):
    """Unit noise and (angle, power) sources in every bin."""
    A = np.array([array.steering([angle for angle, _ in sources], w) for w in WAVELENGTHS])
    return (A * [power for _, power in sources]) @ A.conj().swapaxes(1, 2) + np.eye(array.size)


@pytest.mark.parametrize("method", ["auto", "socp", "music", "capon", "bartlett"])
def test_every_method_counts_and_places_two_talkers(method):
    loud, soft = (sound / sound.std() for sound in (talker(1), talker(2)))
    x = wave(LOPSIDED, loud, 37) + 0.8 * wave(LOPSIDED, soft, 250) + hiss(LOPSIDED)
    within = 10 if method == "bartlett" else 2  # its two beams overlap on so small an array
    result = locate(LOPSIDED, x, method=method, grid_step_deg=0.5)
    assert angles(result) == pytest.approx([37, 250], abs=within)
    highest = result.spectrum.angles_deg[result.spectrum.power.argmax()]
    assert min(abs(highest - angle) for angle in angles(result)) < 1
    assert all((source.std_deg is not None) == (method == "auto") for source in result.sources)


@pytest.mark.parametrize("noise", ["diagonal", "band:1", "unknown"])
def test_exact_covariances_give_exact_angles_and_levels(noise):
    result = WidebandEstimator(LINE, WAVELENGTHS, noise).estimate(exact(LINE, (61.3, 4), (140, 2)))
    assert angles(result) == pytest.approx([61.3, 140], abs=0.01)
    assert [s.power_db for s in result.sources] == pytest.approx(10 * np.log10([48, 24]), abs=0.05)
    assert [s.snr_db for s in result.sources] == pytest.approx([6.02, 3.01], abs=0.05)
    np.testing.assert_allclose(result.noise_covariance, 12 * np.eye(6), atol=0.1)


def test_the_stacked_program_matches_cvxpy():
    native, reference = (
        WidebandEstimator(SQUARE, WAVELENGTHS, method="socp", grid_step_deg=5, solver=solver).estimate(
            exact(SQUARE, (72, 2)), 500
        )
        for solver in ("native", "cvxpy")
    )
    assert native.solver.objective == pytest.approx(reference.solver.objective, rel=1e-5)
    assert angles(native) == pytest.approx(angles(reference), abs=0.05)


def test_levels_are_true_powers_in_the_band():
    x = 2 * wave(CIRCLE, hiss(CIRCLE, 1, seed=3)[:, 0], 10) + hiss(CIRCLE, 2)
    (source,) = locate(CIRCLE, x).sources
    assert source.power_db == pytest.approx(10 * np.log10(4 * 2700 / 8000), abs=0.7)
    assert source.snr_db == pytest.approx(0, abs=1)


@pytest.mark.parametrize(("array", "elevation"), [(LINE, 0), (CIRCLE, 20), (SQUARE, 35)])
def test_a_raised_reverberant_talker_is_one_source(array, elevation):
    rng, sound = np.random.default_rng(5), talker(5)
    x = wave(array, sound, 70, elevation) + hiss(array)
    for late_s in np.linspace(0.004, 0.15, 40):
        x += 0.35 * np.exp(-15 * late_s) * wave(array, sound, rng.uniform(0, 360), rng.uniform(0, 60), late_s)
    (source,) = locate(array, x).sources
    assert abs(source.angle_deg - 70) < 3 * source.std_deg < 10


def test_a_strong_echo_is_not_a_second_source():
    x = wave(CIRCLE, talker(6), 100) + hiss(CIRCLE)
    assert angles(locate(CIRCLE, x + 0.8 * wave(CIRCLE, talker(6), 300, late_s=0.002))) == pytest.approx(
        [100], abs=2
    )


@pytest.mark.parametrize("array", [LINE, CIRCLE, SQUARE])
def test_noise_alone_gives_no_source(array):
    for x in (hiss(array), diffuse(array, 1) + hiss(array), diffuse(array, 2, flat=True) + hiss(array)):
        assert locate(array, x).sources == ()


def test_a_tone_is_placed_and_its_leakage_is_not():
    def tone(hertz):
        return wave(CIRCLE, np.sin(2 * np.pi * hertz * np.arange(SAMPLES) / RATE), 200) + hiss(CIRCLE, 1e-5)

    assert angles(locate(CIRCLE, tone(2010))) == pytest.approx([200], abs=1)
    assert locate(CIRCLE, tone(700)).sources == ()


def test_sliding_windows_follow_a_talker_who_moves():
    stft = Stft(SQUARE, RATE, BAND, 343)
    estimator = WidebandEstimator(SQUARE, stft.wavelengths_m)
    x = np.vstack([wave(SQUARE, talker(a), a) + hiss(SQUARE, seed=a + 1) for a in (358, 120)])
    parts = [stft.push(block) for block in np.split(x, 8)]
    for start, angle in ((0, 358), (2, 358), (5, 120), (6, 120)):
        window = parts[start] + parts[start + 1]
        assert angles(estimator.estimate(window.covariances, window.snapshots)) == pytest.approx(
            [angle], abs=1
        )


def test_a_source_outside_the_sector_or_overhead_is_named_and_not_reported():
    x = wave(CIRCLE, talker(1), 350) + wave(CIRCLE, talker(2), 150) + hiss(CIRCLE)
    result = locate(CIRCLE, x, sector_deg=(300, 60))
    assert angles(result) == pytest.approx([350], abs=1)
    assert "150 degrees lies outside" in result.notes[0]
    result = locate(CIRCLE, wave(CIRCLE, talker(1), 10, 88) + hiss(CIRCLE))
    assert result.sources == ()
    assert "overhead" in result.notes[0]


def test_a_given_count_is_kept():
    R = exact(LINE, (50, 4), (110, 2))
    assert angles(WidebandEstimator(LINE, WAVELENGTHS, sources=1).estimate(R)) == pytest.approx([50], abs=0.1)
    result = WidebandEstimator(LINE, WAVELENGTHS, sources=3).estimate(R, 100)
    assert len(result.sources) == 3
    assert angles(result)[:2] == pytest.approx([50, 110], abs=0.1)
    assert [(s.std_deg is None, s.guess) for s in result.sources] == [(False, False)] * 2 + [(True, True)]
    assert "support 2 of the 3" in result.notes[0]


def test_swapped_channels_are_a_poor_fit():
    x = wave(CIRCLE, talker(1), 70) + hiss(CIRCLE)
    assert locate(CIRCLE, x).fit.good
    assert "channel order" in locate(CIRCLE, x[:, [3, 1, 2, 0, 4, 5]]).fit.causes[0]


def test_dead_channels_are_left_out():
    x = wave(SQUARE, talker(1), 300) + hiss(SQUARE)
    result = locate(SQUARE, x * [1, 0, 1, 1])
    assert angles(result) == pytest.approx([300], abs=1)
    assert result.fit.dead_channels == (1,)
    assert result.noise_covariance.shape == (4, 4)
    result = locate(SQUARE, x * [1, 0, 0, 1])
    assert result.sources == ()
    assert "too few" in result.notes[0]


def test_silence_and_too_little_data_say_so():
    x = wave(SQUARE, talker(1), 300)
    for samples, reason in (
        (0 * x, "silent"),
        (0 * x + 0.3, "silent"),
        (x[:100], "too little"),
        (x[:400], "too little"),
    ):
        result = locate(SQUARE, samples)
        assert result.sources == ()
        assert reason in result.notes[0]


def test_aliasing_is_judged_on_the_whole_band():
    assert WidebandEstimator(LINE, WAVELENGTHS).warnings == ()
    with pytest.warns(AliasingWarning):
        WidebandEstimator(LINE, 343 / np.linspace(3990, 4000, 8))


def test_what_cannot_work_is_refused_with_the_reason():
    with pytest.raises(SetupError, match="--wave-speed"):
        locate(LINE, hiss(LINE), speed=299_792_458)
    for method in ("two-step", "joint"):
        with pytest.raises(SetupError, match="differs in every bin"):
            WidebandEstimator(LINE, WAVELENGTHS, method=method)
    with pytest.raises(SetupError, match="DC bin"):
        WidebandEstimator(LINE, [np.inf, 0.1])
    with pytest.raises(InputError, match="one matrix per wavelength"):
        WidebandEstimator(LINE, WAVELENGTHS).estimate(np.eye(6))
    with pytest.raises(InputError, match="NaN"):
        WidebandEstimator(LINE, WAVELENGTHS).estimate(exact(LINE, (50, np.nan)))


@pytest.mark.parametrize(
    ("pattern", "labels", "within"),
    [
        ("mic_ula6/angle90_", [90], 2),
        ("mic_ula6/angle120_", [120], 2),
        ("mic_uca6/A02_X05", [286.8], 4),
        ("mic_uca6/A03_X02", [131.4], 4),
        ("mic_uca6/A03_X04", [187.2], 4),
        ("mic_uca6/A03_X07", [70.8], 4),
        ("mic_square4/a180e19_3_", [180], 6),
        ("mic_square4/a180e19_a224e34_", [180, 225], 8),
        ("mic_square4/three_talkers", [180, 225, 270], 10),
    ],
)
def test_measured_recordings(recordings, pattern, labels, within):
    paths = sorted(recordings.glob(f"{pattern}*.wav"))
    files = [soundfile.read(path, always_2d=True) for path in paths]
    array, band = LINE, (1000, 4000)
    if len(paths) == 1:
        array, band = Array(np.loadtxt(paths[0].with_name("positions.csv"), delimiter=",", skiprows=1)), BAND
    result = locate(array, np.hstack([x for x, _ in files])[:, : array.size], files[0][1], band)
    assert sorted(angles(result)) == pytest.approx(labels, abs=within)
