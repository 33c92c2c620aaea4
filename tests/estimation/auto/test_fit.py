"""One model's fit: its derivatives, its averages over the errors' sizes, and the compiled form."""

import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.support import scenes
from doastream import Array, ArrayPosterior, Estimator, Response
from doastream.estimation.auto import calibration, compiled, fit, priors, scales, scans
from doastream.estimation.auto.covariance import Covariance
from doastream.estimation.auto.model import Family
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.starts import Subspace, with_powers
from doastream.estimation.setup import Setup

RING = Array.uca(7, 0.5)
RIPPLE = np.exp(0.02j * np.random.default_rng(1).standard_normal((36, 4, 7)))
SHAPES = {
    "line": {"array": Array.ula(8, 0.4)},
    "ring": {"array": RING},
    "solid": {"array": Array(np.random.default_rng(0).uniform(0, 1, (7, 3)))},
    "table": {
        "array": RING,
        "response": Response(np.arange(0, 360, 10), RING.steering(np.arange(0, 360, 10), 1).T * RIPPLE[:, 0]),
    },
    "table with elevations": {
        "array": RING,
        "response": Response(
            np.arange(0, 360, 10),
            np.stack([RING.steering(np.arange(0, 360, 10), 1, up).T for up in (0, 20, 40, 60)], 1) * RIPPLE,
            elevation_deg=[0, 20, 40, 60],
        ),
    },
    "reference": {"array": RING, "noise_reference": scenes.banded_noise(7, 0.3j)},
}
TERMS = [
    (),
    ("correlation", "height", "coupling", "levels"),
    ("spread", "gain", "isotropic", "ring1"),
    ("receivers", "falling"),
]


def started(shape, terms, count=2):
    """A start near the truth, on an array with errors of phase."""
    settings, rng = SHAPES[shape], np.random.default_rng(len(terms))
    array, M = settings["array"], settings["array"].size
    setup = Setup(array, 1.0, "band:1", None, None, None, *map(settings.get, ("response", "noise_reference")))
    gains = np.exp(0.05j * rng.standard_normal(M))
    scene = scenes.scene(
        [60, 115][:count], 8, 0.25 * count * ("correlation" in terms), array, scenes.banded_noise(M, 0.3j)
    )
    R = scene.draw(2000, rng) * np.outer(gains, gains.conj())
    family, sample = Family(setup, np.arange(M)), Sample(R / R[0, 0].real, 2000)
    values = {"spread": [-8.0] * count, "falling": [0.1], "decay": [0.5, 0.3]}
    directions = family.manifold.at_angles(np.array([61.0, 114.0])[:count])
    model = family.model(count, frozenset(terms))
    return Subspace(family, sample, "receivers" in terms).at(directions, model, values), sample


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("shape", SHAPES)
def test_each_derivative_is_the_covariances(shape, terms):
    start, sample = started(shape, terms)
    model, x, *_ = with_powers(start, sample)
    x = np.clip(x + 0.05 * np.random.default_rng(0).random(model.size), *model.bounds)

    def predicted(x):
        covariance = Covariance(model, sample.plain, x)
        return covariance.F @ covariance.F.conj().T + covariance.W

    at, found = Covariance(model, sample.plain, x), np.zeros((model.size, *sample.R.shape), complex)
    for term, U, V in (*at.signal_derivatives(), *at.noise_derivatives()):
        found[model.terms[term]] += np.einsum("ipc,jpc->pij", U, V.conj()) + np.einsum(
            "ipc,jpc->pij", V, U.conj()
        )
    if levels := model.terms.get("levels"):
        found[levels] -= found[levels].mean(axis=0)
    expected = [(predicted(x + step) - predicted(x - step)) / 2e-6 for step in 1e-6 * np.eye(model.size)]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.skipif(compiled.CORE is None, reason="the compiled core was not built")
@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_compiled_fit_is_the_numpy_one(shape, terms, count):
    start, sample = started(shape, terms, count)
    for _ in ("afresh", "resumed"):
        ours, theirs = compiled.fit(start, sample, np.inf), fit.fit(start, sample, np.inf)
        assert (ours.steps, ours.cost) == (theirs.steps, pytest.approx(theirs.cost, abs=1e-3))
        for name in (
            "x",
            "variances",
            "deviance",
            "leverage",
            "uncertainty",
            "matrices",
            "vectors",
        ):
            np.testing.assert_allclose(
                getattr(ours, name), getattr(theirs, name), rtol=1e-3, atol=1e-5, err_msg=name
            )
        start = fit.Start(ours.model, ours.x, ours.variances, ours.leverage)


@pytest.mark.parametrize("size", [0.001, 0.03, 0.3])
def test_an_errors_size_is_averaged_over_its_prior(size):
    """Four phases are each measured to 0.02 radians, and the exact average is a plain integral."""
    noise, present, prior = 0.02**2, 0.05**2, priors.PRIORS["phase"]
    seen = size * np.array([1, -1, 0.5, 1.3])

    def likelihood(variance):
        return stats.norm.pdf(seen, scale=np.sqrt(noise + variance)).prod()

    def weighted(log_size):
        return (
            likelihood(np.exp(2 * log_size))
            * stats.gamma.pdf(np.exp(log_size), prior.shape, scale=prior.size)
            * np.exp(log_size)
        )

    exact = integrate.quad(weighted, -30, 2, points=[-6, -4, -2, 0])[0] / likelihood(present)
    share = present / (present + noise)
    found = scales.term_variance(prior, present, share * seen, share * noise * np.eye(4))
    assert found.cost == pytest.approx(-np.log(exact), abs=0.2)


@pytest.mark.skipif(calibration.CORE is None, reason="the compiled core was not built")
@pytest.mark.parametrize("shape", ["line", "ring", "solid", "table with elevations"])
def test_the_compiled_calibration_is_the_numpy_one(shape, monkeypatch):
    settings, rng, posterior = SHAPES[shape], np.random.default_rng(0), ArrayPosterior()
    gains = np.exp(0.1j * rng.standard_normal(settings["array"].size))
    for angle, wavelength_m in zip(range(30, 160, 25), [1, 1, 1.01, 1, 0.99, 1], strict=True):
        b = gains * settings["array"].steering([angle], wavelength_m)[:, 0]
        R = scenes.draw_covariance(100 * np.outer(b, b.conj()) + np.eye(len(b)), 1000, rng)
        Estimator(wavelength_m=wavelength_m, learn_array=posterior, **settings).estimate(R, 1000)
    family, heard = posterior._state.fit.family, posterior._state.fit.scenes
    ours = calibration.Calibration(family, heard, 0 * posterior._state.fit.x)
    monkeypatch.setattr(calibration, "CORE", None)
    theirs = calibration.Calibration(family, heard, 0 * posterior._state.fit.x)
    assert len(heard.sampling) > 4
    assert (ours.cost, ours.scatter) == pytest.approx((theirs.cost, theirs.scatter), rel=1e-4)
    np.testing.assert_allclose(ours.scenes.directions, theirs.scenes.directions, atol=1e-6)
    first = np.arange(len(heard.sampling)) == 0
    np.testing.assert_allclose(ours.known(first).mean, theirs.known(first).mean, atol=1e-5)
    np.testing.assert_allclose(
        ours.known(first).precision, theirs.known(first).precision, rtol=1e-3, atol=0.1
    )


@pytest.mark.skipif(scans.CORE is None, reason="the compiled core was not built")
@pytest.mark.parametrize("shape", ["line", "ring"])
def test_the_compiled_scans_are_the_numpy_ones(shape, monkeypatch):
    start, sample = started(shape, ())
    scan, rows, M = start.model.family.manifold.horizon, sample.plain.rows, len(sample.R)
    found = []
    for core in (scans.CORE, None):
        monkeypatch.setattr(scans, "CORE", core)
        nulled = scans.best_match(scan, rows, np.eye(M, 2, dtype=complex), scan.steering.T[[10, 25]])
        result = Estimator(SHAPES[shape]["array"], 1.0, "band:1").estimate(sample.R, 2000)
        found.append([*nulled, *result.spectrum.power])
    np.testing.assert_allclose(*found, rtol=1e-6)
