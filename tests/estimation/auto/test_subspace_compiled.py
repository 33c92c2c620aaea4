"""compiled/_subspace.c and its NumPy twins give the same numbers on random problems."""

import numpy as np
import pytest

from doastream import Array
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.subspace import core, posterior
from doastream.estimation.auto.subspace.bent import WEAK_COUPLING, Belief, Bent, Hypothesis, fit
from doastream.estimation.auto.subspace.rank import Noise, factored
from doastream.estimation.auto.subspace.target import Target, gains_of
from doastream.estimation.setup import Setup
from doastream.model.coupling import Coupling
from doastream.model.fisher import HermitianBasis

pytestmark = [
    pytest.mark.skipif(core.CORE is None, reason="the compiled core is not built"),
    pytest.mark.filterwarnings("ignore::doastream.AliasingWarning"),
]
ARRAYS = {
    "ring": Array.uca(5, 0.3),
    "large ring": Array.uca(32, 2.0),
    "line": Array.ula(7, 0.5),
    "short line": Array.ula(6, 0.35),
    "panel": Array([[0.5 * i, 0, 0.5 * k] for i in range(3) for k in range(3)]),
    "cube": Array([[x, y, z] for x in (0, 0.4) for y in (0, 0.4) for z in (0, 0.4)]),
}
SNAPSHOTS = 1000


def both(monkeypatch, work):
    compiled = work()
    with monkeypatch.context() as patch:
        patch.setattr(core, "CORE", None)
        return compiled, work()


def assert_close(one, other, tolerance):
    for name, value in one.items():
        scale = np.abs(other[name]).max(initial=0)
        np.testing.assert_allclose(value, other[name], rtol=0, atol=tolerance * scale + 1e-9, err_msg=name)


def noise_of(size, band):
    return Noise(HermitianBasis(np.abs(np.arange(size)[:, None] - np.arange(size)) <= band), None)


def sample_of(fronts, rng):
    M, r = fronts.shape
    z = rng.standard_normal((M + r, SNAPSHOTS, 2)).view(complex)[..., 0]
    x = (fronts * rng.uniform(2, 10, r) @ z[M:] + z[:M]) * rng.uniform(0.7, 1, (M, 1))
    return Sample(x @ x.conj().T / SNAPSHOTS, SNAPSHOTS)


@pytest.mark.parametrize("seed", range(30))
def test_factor_analysis(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    M, r = int(rng.integers(6, 17)), int(rng.integers(1, 4))
    sample = sample_of(np.exp(2j * np.pi * rng.random((M, r))), rng)
    noise = noise_of(M, seed % 2 * (M > 8))

    def work():
        space = factored(sample, noise, r, factored(sample, noise, r - 1) if r > 1 else None)
        names = "excess", "runner_up", "W", "deviance", "dispersion", "level_variance", "clean", "even"
        return {"LL": space.L @ space.L.conj().T} | {name: 1.0 * getattr(space, name) for name in names}

    assert_close(*both(monkeypatch, work), 1e-6)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", ARRAYS)
def test_the_climb(monkeypatch, name, seed):
    rng, array = np.random.default_rng([seed, ARRAYS[name].size]), ARRAYS[name]
    live = np.arange(seed % 5 == 4 and array.size > 6, array.size)
    manifold = Manifold(Setup(array, 1.0, "diagonal", None, None, None), live)
    M, r, echoes = len(live), int(rng.integers(1, 3)), int(seed % 4 == 3)
    coupling = Coupling(array.distances_m[np.ix_(live, live)])
    raised = not manifold.line and (seed % 2 == 0 or not manifold.level)
    places = manifold.places(np.array([45.0, 135.0, 90.0])[: r + echoes] + rng.uniform(-8, 8, r + echoes))
    places[1] = raised * rng.choice([0, 0.2], r + echoes)
    learnt = Belief(rng.normal(0, 0.05, 4), 50 * np.eye(4) + 10)
    belief = [None, WEAK_COUPLING, learnt][seed % 3]
    A = coupling.matrix(learnt.mean * (belief is not None)) @ manifold.steer(places)[0]
    A = A[:, :r] + 0.5j * A[:, r:].sum(axis=1, keepdims=True)
    sample = sample_of(A * np.exp(0.03j * rng.standard_normal((M, r))), rng)
    space, levelled = factored(sample, noise_of(M, 0), r), bool(rng.integers(2))
    start = places + np.array([[0.02 * manifold.beam], [0]])

    def work():
        target = Target(space, SNAPSHOTS, gains_of(space, levelled))
        h = Hypothesis(manifold, coupling, target, r + echoes, raised, belief)
        bent = fit(h, start, np.zeros(4), 1e-3)
        assert (type(bent) is Bent) == (core.CORE is None)
        names = "x", "errors", "A", "D", "unaided", "P", "covariance", "step", "evidence"
        names += "misfit", "occam", "cost", "placing", "unexplained", "unbent"
        free_step, free_covariance = bent.unheld()
        return {name: getattr(bent, name) for name in names} | {
            "arbitrary": target.arbitrary,
            "free step": free_step,
            "free covariance": free_covariance,
            "nulls": posterior._nulls(bent),
        }

    assert_close(*both(monkeypatch, work), 1e-4)


def test_sizes_beyond_the_core_are_refused_there_and_run_in_numpy():
    rng = np.random.default_rng(0)
    sample = sample_of(np.exp(2j * np.pi * rng.random((33, 1))), rng)
    assert factored(sample, noise_of(33, 0), 1).clean
    with pytest.raises(ValueError, match="dimensions"):
        core.CORE.aim(33, 1, 1.0, *[np.zeros(4096)] * 6)
