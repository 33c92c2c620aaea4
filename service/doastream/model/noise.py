"""The noise support: which covariance entries noise may touch (the paper's Omega)."""

import re

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import SetupError
from doastream.model.types import Bools, read_only

NoiseSpec = str | ArrayLike

DEFAULT_NOISE = "auto"
"""Nothing declared: the method `auto` finds the noise, and the others take it to be diagonal."""

_FORMS = "auto, diagonal, band:K, blocks:A,B,..., a symmetric boolean matrix or, for an estimate, unknown"


def is_unknown(spec: NoiseSpec) -> bool:
    return isinstance(spec, str) and spec.strip().lower() == "unknown"


def is_declared(spec: NoiseSpec) -> bool:
    return not isinstance(spec, str) or spec.strip().lower() not in ("unknown", DEFAULT_NOISE)


def noise_support(spec: NoiseSpec, elements: int) -> Bools:
    """(M, M): True where noise may be non-zero. The diagonal always is."""
    mask = _from_text(spec, elements) if isinstance(spec, str) else _from_matrix(spec, elements)
    mask |= np.eye(elements, dtype=bool)
    if mask.all():
        raise SetupError(
            f"the noise support covers the whole covariance of {elements} elements, which leaves nothing "
            "to fit; use a narrower band or smaller blocks"
        )
    return read_only(mask)


def _from_text(spec: str, elements: int) -> Bools:
    text = "".join(spec.lower().split())
    k = np.arange(elements)
    if text in ("diagonal", DEFAULT_NOISE):
        return np.eye(elements, dtype=bool)
    if band := re.fullmatch(r"band:([0-9]{1,6})", text):
        return np.asarray(np.abs(k[:, None] - k) <= int(band[1]))
    if blocks := re.fullmatch(r"blocks:([0-9]{1,6}(?:,[0-9]{1,6})*)", text):
        sizes = [int(size) for size in blocks[1].split(",")]
        if sum(sizes) != elements or 0 in sizes:
            raise SetupError(
                f"the noise blocks hold {sum(sizes)} elements and the array has {elements}; "
                f"give sizes above zero that add up to {elements}"
            )
        block = np.repeat(np.arange(len(sizes)), sizes)
        return np.asarray(block[:, None] == block)
    raise SetupError(f"noise {spec[:60]!r} is not understood; use {_FORMS}")


def _from_matrix(spec: ArrayLike, elements: int) -> Bools:
    try:
        matrix = np.asarray(spec)
    except ValueError as error:
        raise SetupError(f"the noise mask's rows differ in length; use {_FORMS}") from error
    if matrix.shape != (elements, elements):
        raise SetupError(f"the noise mask has shape {matrix.shape}; it must be {elements} x {elements}")
    if matrix.dtype.kind not in "biuf" or not np.isin(matrix, (0, 1)).all():
        raise SetupError("the noise mask must hold only true and false; for a covariance C, pass C != 0")
    mask = matrix.astype(bool)
    if (lopsided := np.argwhere(mask & ~mask.T)).size:
        i, j = lopsided[0]
        raise SetupError(f"the noise mask is not symmetric: ({i}, {j}) is set, so set ({j}, {i}) too")
    return mask
