"""Each compiled wideband routine against the NumPy statement of the same maths, on random problems."""

import numpy as np
import pytest

from doastream import Array
from doastream.compiled import in_use
from doastream.dsp import stft
from doastream.errors import InputError
from doastream.estimation.wideband import density, model, stacks
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.manifold import manifold_of
from doastream.model.cells import Cells

pytestmark = pytest.mark.skipif(not in_use(), reason="the compiled core is not built here")
SHAPES = {
    "line": [[1, 0, 0]],
    "level": [[1, 0, 0], [0, 1, 0]],
    "inclined": [[1, 0, 0], [0, 0.8, 0.6]],
    "volumetric": np.eye(3),
}


@pytest.fixture
def both(monkeypatch):
    def run(module, work):
        compiled = work()
        with monkeypatch.context() as patch:
            patch.setattr(module, "_core", None)
            return compiled, work()

    return run


def assert_close(ours, theirs, tolerance):
    assert np.shape(ours) == np.shape(theirs)
    assert np.abs(ours - theirs).max(initial=0) <= tolerance * np.abs(theirs).max(initial=0)


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def scene(rng, shape):
    """A random array and band, up to three directions, and (bins, M, 50) snapshots of waves from them."""
    M, F, K = rng.integers(5, 9), rng.integers(9, 40), rng.integers(1, 4)
    array = Array(rng.uniform(-0.08, 0.08, (M, len(SHAPES[shape]))) @ np.array(SHAPES[shape], float))
    noise = str(rng.choice(["diagonal", "band:1"]))
    band = Band(array, 343 / np.linspace(500, 3000, F), noise, None, None, None)
    manifold = manifold_of(band)
    directions = manifold.scan[rng.choice(len(manifold.scan), K, replace=False)]
    x = manifold.steering(directions).swapaxes(1, 2) @ gaussian(rng, F, K, 50) + 0.3 * gaussian(rng, F, M, 50)
    return band, manifold, directions, x


@pytest.mark.parametrize("seed", range(24))
def test_eigh(both, seed):
    rng, n = np.random.default_rng(seed), seed % 12 + 1
    x = gaussian(rng, rng.integers(3, 12), n, rng.integers(1, 2 * n + 1))
    H = x @ model.adjoint(x)
    H[0], H[1] = 0, np.eye(n)
    H = (H.real if seed % 5 == 0 else H) * 10.0 ** rng.integers(-200, 200)
    (values, vectors), (expected, _) = both(stacks, lambda: stacks.eigh(H))
    assert_close(values, expected, 1e-13)
    assert_close((vectors * values[:, None]) @ model.adjoint(vectors), H, 1e-13)
    assert_close(model.adjoint(vectors) @ vectors, np.broadcast_to(np.eye(n), H.shape), 1e-13)
    assert np.iscomplexobj(H) or not vectors.imag.any()


@pytest.mark.parametrize("seed", range(10))
def test_quadratic_forms(both, seed):
    rng = np.random.default_rng(seed)
    F, G, M = rng.integers(1, [20, 100, 13])
    probes, half = stacks.SteeringGrid(gaussian(rng, F, G, M)), gaussian(rng, F, M, M)
    assert_close(*both(stacks, lambda: probes.quadratic(half + model.adjoint(half))), 1e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("fit", [model.CoherenceModel.at, model.CoherenceModel.refine])
def test_waves(both, fit, shape, seed):
    rng = np.random.default_rng(seed)
    band, manifold, directions, x = scene(rng, shape)
    x[rng.integers(len(x))] = 0
    start = manifold.confine(directions + rng.normal(0, 0.2 * manifold.resolution, directions.shape))
    ours, theirs = both(model, lambda: fit(model.CoherenceModel(band, manifold, x @ model.adjoint(x)), start))
    for field in ("directions", "gram", "inverse", "share", "shares", "curvature", "cost"):
        assert_close(getattr(ours, field), getattr(theirs, field), 1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", range(4))
def test_the_density_and_its_gradients(both, shape, seed):
    rng = np.random.default_rng(seed)
    band, manifold, directions, x = scene(rng, shape)
    bins, frames = rng.integers(len(x), size=301), rng.integers(50, size=301)
    cells = Cells(x[bins, :, frames], bins, frames, rng.uniform(0.1, 1, 301))
    kde = density.CellDensity(model.CoherenceModel(band, manifold, x @ model.adjoint(x)), cells)
    directions = np.vstack([directions, manifold.scan[rng.integers(len(manifold.scan), size=3 * seed)]])
    assert_close(*both(density, lambda: kde.at(directions)), 1e-3)
    assert_close(*both(density, lambda: kde._kernels(manifold.scan, 3)), 1e-3)
    for ours, theirs in zip(*both(density, lambda: kde._gradients(directions)), strict=True):
        assert_close(ours, theirs, 1e-3)


LAYOUTS = [np.ascontiguousarray, np.asfortranarray, np.float32, lambda x: np.hstack([x, x])[::-1, ::2]]


@pytest.mark.parametrize("seed", range(24))
def test_short_time_sums(both, seed):
    rng = np.random.default_rng(seed)
    M, rate, N = rng.integers(2, 8), rng.choice([8000, 11025, 16000, 44100]), rng.integers(12_000, 30_000)
    band = rng.uniform(50, 800), rng.uniform(1200, 3900)
    bursts = np.repeat(rng.lognormal(0, 1, N // 500 + 1), 500)[:N, None]
    level = 10.0 ** rng.integers(-20, 20)
    x = LAYOUTS[seed % 4](rng.normal(size=(N, M)) * bursts * level)
    blocks = np.split(x, np.sort(rng.integers(N, size=seed % 5)))

    def summed():
        spectra = stft.Stft(Array.ula(M, 0.04), rate, band, 343)
        return sum(map(spectra.push, blocks), spectra.empty())

    ours, theirs = both(stft, summed)
    assert ours.frames == theirs.frames
    for field in ("weighted", "plain", "squared_weights"):
        assert_close(getattr(ours, field), getattr(theirs, field), 1e-4)
    # Rounding may move a cell across the onset's threshold.
    keys = [sums.cells.frames * stft.MAX_BINS + sums.cells.bins for sums in (ours, theirs)]
    shared, i, j = np.intersect1d(*keys, return_indices=True)
    assert len(shared) >= max(*map(len, keys), 3) - 2
    assert_close(ours.cells.vectors[i], theirs.cells.vectors[j], 1e-5)
    assert_close(ours.cells.weights[i], theirs.cells.weights[j], 1e-4)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_the_largest_sample(both, layout, bad):
    rng = np.random.default_rng(0)
    x = layout(rng.normal(size=(37, 3)))
    assert both(stft, lambda: stft._checked_samples(x, 3)[1]) == (np.abs(x).max(),) * 2
    x[rng.integers(37), rng.integers(3)] = bad

    def refused():
        with pytest.raises(InputError, match="NaN"):
            stft._checked_samples(x, 3)

    both(stft, refused)
