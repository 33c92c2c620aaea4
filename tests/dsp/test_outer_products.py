from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doastream.dsp import outer_products as products
from doastream.dsp.outer_products import largest_part, sample_sum
from doastream.errors import NotFiniteError

seeded = settings(max_examples=150, deadline=None, derandomize=True, database=None)
# The compiled product is tested even on a processor where BLAS would be chosen over it.
paths = pytest.mark.parametrize("path", [{"_CORE": None}, {"_CORE_CHANNELS": 16}], ids=["numpy", "compiled"])


@st.composite
def blocks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(1, 9) | st.integers(120, 600)), 2 * draw(st.integers(1, 18))
    x = rng.standard_normal(shape).view(complex) * 10.0 ** draw(st.sampled_from([-25, -3, 0, 12, 25]))
    return x.astype(draw(st.sampled_from(["<c8", "<c8", ">c8", "<c16"])), order=draw(st.sampled_from("CCF")))


@paths
@seeded
@given(x=blocks())
def test_the_sum_and_the_largest_part_at_any_shape_scale_and_layout(path, x):
    exact = x.astype(complex)
    expected = np.triu(exact.T @ exact.conj())
    with mock.patch.multiple(products, **path):
        assert np.abs(sample_sum(x) - expected).max() < 1e-5 * np.abs(expected).max()
        assert largest_part(x) == max(np.abs(x.real).max(), np.abs(x.imag).max())


@paths
@seeded
@given(x=blocks(), at=st.integers(0, 10**4), bad=st.sampled_from([np.nan, -np.inf, complex(0, np.nan)]))
def test_one_value_that_is_not_finite_shows_wherever_it_lies(path, x, at, bad):
    x.flat[at % x.size] = bad
    with mock.patch.multiple(products, **path):
        assert not np.isfinite(largest_part(x))
        with pytest.raises(NotFiniteError, match=f"channel {at % x.shape[1]} "):
            sample_sum(x)
