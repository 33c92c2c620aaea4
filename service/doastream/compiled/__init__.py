"""The compiled core: inner loops in C, each with a NumPy twin that runs if it was not built."""

import os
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
