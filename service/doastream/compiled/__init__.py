"""The compiled core: inner loops in C, each with a NumPy twin that runs if it was not built."""

import os
from functools import cache
from importlib import import_module
from types import ModuleType


def load(name: str) -> ModuleType | None:
    """The extension built from `_name.c`; None if there is none, or if DOASTREAM_COMPILED is 0."""
    if os.environ.get("DOASTREAM_COMPILED") == "0":
        return None
    try:
        return import_module(f"{__name__}._{name}")
    except ImportError:
        return None


@cache
def in_use() -> bool:
    """Whether every extension loads."""
    files = os.listdir(__path__[0])  # noqa: PTH208 (the numerical core may not import pathlib)
    return all(load(name[1:-2]) for name in files if name.startswith("_") and name.endswith(".c"))
