"""What the compiled core accepts from NumPy and SciPy, and what it says when they fail."""

import ctypes
import shutil
from importlib.util import module_from_spec, spec_from_file_location

import numpy as np
import pytest
from scipy.linalg import cython_lapack

from doastream import compiled

pytestmark = pytest.mark.skipif(not compiled.in_use(), reason="the compiled core is not in use")

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


@ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int)] * 13)
def _failing_cheevd(*arguments):
    arguments[-1][0] = 1


def _quadratic(vectors):
    """It wants four floats."""
    compiled.load("stacks").quadratic(1, 1, 2, np.ones(1, complex), vectors, np.empty(2, "f"))


@pytest.fixture
def load_with_failing_cheevd(tmp_path, monkeypatch):
    """A copy of an extension binds its own routines, and leaves the loaded one as it is."""

    def load(integer):
        routines = cython_lapack.__pyx_capi__
        signature = _capsule_name(routines["cheevd"]).replace(b"int *", integer + b" *")
        monkeypatch.setitem(routines, "cheevd", _new_capsule(_failing_cheevd, signature, None))
        copy = shutil.copy(compiled.load("splitting").__file__, tmp_path)
        return module_from_spec(spec_from_file_location("copy._splitting", copy))

    return load


@pytest.mark.parametrize("dtype", [float, np.int32, np.complex64, np.dtype("f").newbyteorder()])
def test_an_array_of_another_type_is_refused_though_it_is_long_enough(dtype):
    with pytest.raises(TypeError, match="an array holds"):
        _quadratic(np.ones(4, dtype))


@pytest.mark.parametrize(("values", "error"), [(None, TypeError), (np.ones(3, "f"), ValueError)])
def test_a_missing_or_short_array_is_refused(values, error):
    with pytest.raises(error):
        _quadratic(values)


def test_the_core_does_not_load_on_a_lapack_with_64_bit_integers(load_with_failing_cheevd):
    with pytest.raises(ImportError, match="does not offer cheevd"):
        load_with_failing_cheevd(b"int64_t")


def test_a_failed_lapack_call_is_reported(load_with_failing_cheevd):
    X, basis, out = np.zeros((3, 50, 50), np.complex64)
    with pytest.raises(FloatingPointError, match="LAPACK"):
        load_with_failing_cheevd(b"int").follow_positive_part(50, X, basis, 0, out)
