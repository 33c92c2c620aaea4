"""Root-MUSIC, ESPRIT, MDL, AIC and methods of the user's own."""

import numpy as np
import pytest

from doastream import Array, Estimator, InputError, Response, SetupError, WidebandEstimator
from doastream.estimation.criteria import source_count
from doastream.estimation.options import METHODS

LINE = Array.ula(8, 0.5)
GRIDLESS = ["root-music", "esprit"]
SHUFFLED = np.array([3, 0, 5, 1, 4, 2])


def angles(result):
    return sorted(source.angle_deg for source in result.sources)


def exact(array, angles_deg, noise=0.1):
    A = array.steering(angles_deg, 1.0)
    return A @ A.conj().T + noise * np.eye(array.size)


def along(x, direction=(1, 0)):
    return Array(np.outer(x, direction) + 0.3)


def drawn(snapshots=60):
    rng = np.random.default_rng(7)
    x = LINE.steering([52, 61, 118], 1.0) @ rng.standard_normal((3, 2 * snapshots)).view(complex)
    return np.cov(x + rng.standard_normal((8, 2 * snapshots)).view(complex))


@pytest.mark.parametrize(
    ("method", "expected"),
    [("root-music", [52.4922744, 61.342186, 118.0469384]), ("esprit", [53.168453, 61.1704542, 117.916409])],
)
def test_the_angles_are_those_that_doa_py_gave(method, expected):
    result = Estimator(LINE, 1.0, method=method, sources=3).estimate(drawn(), 60)
    assert angles(result) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", GRIDLESS)
@pytest.mark.parametrize(
    ("array", "sector", "truth"),
    [
        (along(0.5 * SHUFFLED), None, [20.123, 71.456, 75.789, 130, 160]),
        (along(0.3 * SHUFFLED, (-0.6, 0.8)), None, [10.5, 100.25, 320]),
        (along(0.3 * SHUFFLED, (0, 1)), (90, 270), [130.5, 200.25]),
        (along(0.4 * SHUFFLED, (0, 0.6, 0.8)), None, [40.5, 100.25]),
        (along(0.9 * SHUFFLED), (20, 85), [30.5, 70.25]),
        (Array.ula(2, 0.5), None, [33.3]),
        (Array.ula(48, 0.5), None, [88.8, 89.9]),
    ],
)
def test_exact_on_any_uniform_line(method, array, sector, truth):
    estimator = Estimator(array, 1.0, method=method, sources=len(truth), sector_deg=sector, grid_step_deg=2)
    assert angles(estimator.estimate(exact(array, truth))) == pytest.approx(truth, abs=1e-5)


def test_esprit_needs_only_a_repeated_spacing():
    array = along([0, 0.4, 1.3, 1.7, 3.05, 3.45])
    result = Estimator(array, 1.0, method="esprit", sources="mdl").estimate(exact(array, [50, 99]), 100)
    assert angles(result) == pytest.approx([50, 99], abs=1e-6)
    with pytest.raises(SetupError, match="at most 3"):
        Estimator(array, 1.0, method="esprit", sources=4)


@pytest.mark.parametrize("method", GRIDLESS)
def test_a_root_outside_the_sector_is_left_out(method):
    estimator = Estimator(LINE, 1.0, method=method, sources=2, sector_deg=(40, 90))
    result = estimator.estimate(exact(LINE, [60, 130]), 100)
    assert angles(result) == pytest.approx([60]) and "only 1 of the 2" in result.notes[0]


@pytest.mark.parametrize("method", GRIDLESS)
def test_other_arrays_are_refused_with_the_remedy(method):
    grid = np.arange(0, 181.0)
    table = Response(grid, LINE.steering(grid, 1.0).T)
    for array, response in (Array.uca(5, 0.4), None), (along([0, 0.4, 1.1, 2]), None), (LINE, table):
        with pytest.raises(SetupError, match="use music or auto"):
            Estimator(array, 1.0, method=method, response=response)


@pytest.mark.parametrize("settings", [{"method": "esprit"}, {"method": np.sum}, {"sources": "aic"}])
def test_a_band_refuses_them(settings):
    with pytest.raises(SetupError, match="not on a band"):
        WidebandEstimator(LINE, [1.0, 1.5], **settings)


def test_the_counts_of_wax_and_kailaths_formulas():
    for seed in range(40):
        x = np.random.default_rng(seed).standard_normal((6, 60)).view(complex).T * [3, 1.8, 1.5, 1, 1, 1]
        values, k = np.linalg.eigvalsh(x.T @ x.conj()), np.arange(6)
        fit = np.array([30 * n * np.log(values[:n].mean() / values[:n].prod() ** (1 / n)) for n in 6 - k])
        assert source_count("aic", values, 30) == np.argmin(2 * fit + 2 * k * (12 - k))
        assert source_count("mdl", values, 30) == np.argmin(fit + k * (12 - k) * np.log(30) / 2)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_follows_a_criterion_from_two_sources_to_none(method):
    estimator = Estimator(LINE, 1.0, "diagonal", method, "mdl", grid_step_deg=0.5)
    for truth in [60, 110], [], [75]:
        result = estimator.estimate(exact(LINE, truth), 200)
        assert angles(result) == pytest.approx(truth, abs=0.6)
        assert np.isfinite(result.spectrum.power).all()


@pytest.mark.parametrize("method", GRIDLESS)
def test_without_a_count_they_take_autos(method):
    estimator = Estimator(LINE, 1.0, method=method)
    assert angles(estimator.estimate(exact(LINE, [60, 110]), 200)) == pytest.approx([60, 110])
    assert estimator.estimate(np.eye(8), 200).sources == ()


def test_a_criterion_bears_no_noise_and_few_snapshots_but_needs_their_number():
    estimator = Estimator(LINE, 1.0, method="root-music", sources="mdl")
    assert angles(estimator.estimate(exact(LINE, [60, 110], 0), 100)) == pytest.approx([60, 110], abs=1e-4)
    rng = np.random.default_rng(0)
    x = LINE.steering([60], 1.0) * rng.standard_normal(8).view(complex)
    x += 0.03 * rng.standard_normal((8, 8)).view(complex)
    assert angles(estimator.estimate(x @ x.conj().T / 4, 4)) == pytest.approx([60], abs=0.5)
    with pytest.raises(InputError, match="number of snapshots"):
        estimator.estimate(np.eye(8))


def my_music(R, steering, count):
    noise = np.linalg.eigh(R)[1][:, :-count]
    return 1 / np.linalg.norm(noise.conj().T @ steering, axis=0) ** 2


@pytest.mark.parametrize("sources", [3, "aic", None])
def test_a_function_serves_as_a_method(sources):
    mine, theirs = (
        Estimator(LINE, 1.0, method=method, sources=sources).estimate(drawn(), 60)
        for method in (my_music, "music")
    )
    assert mine.method == "my_music" and len(mine.sources) == 3
    assert angles(mine) == pytest.approx(angles(theirs))
    assert mine.spectrum.power == pytest.approx(theirs.spectrum.power)


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda R, A, k: None, "NoneType"),
        (lambda R, A, k: [60.0, 70.0], r"shape \(2,\)"),
        (lambda R, A, k: A[1], "complex"),
        (lambda R, A, k: A[1].real, "negative"),
        (lambda R, A, k: A[1].real * np.nan, "NaN"),
    ],
)
def test_what_a_function_returns_is_checked(function, fault):
    with pytest.raises(SetupError, match=f"{fault}.*must return a spectrum"):
        Estimator(LINE, 1.0, method=function, sources=1).estimate(np.eye(8))
