"""Which subspace problems go to compiled/_subspace.c.

It takes the small ones, where NumPy's time is call overhead. On larger ones BLAS does better.
"""

from types import ModuleType

from doastream import compiled

CORE = compiled.load("subspace")
# As in compiled/subspace/small.h.
_MOST_ELEMENTS, _MOST_PATHS, _MOST_NOISE = 32, 8, 64


def core_for(elements: int, paths: int = 0, noise_parameters: int = 0) -> ModuleType | None:
    small = elements <= _MOST_ELEMENTS and paths <= _MOST_PATHS and noise_parameters <= _MOST_NOISE
    return CORE if small else None
