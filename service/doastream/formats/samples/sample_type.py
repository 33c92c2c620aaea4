"""What a stretch of a headerless file looks like. Read as the wrong type, it would pass for noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.formats.datatypes import Datatype

PROBE_BYTES = 2**17

_LEAST_BYTES = 512
# Integers read as floats scatter over the whole range of exponents. No receiver's samples come near this.
_PLAUSIBLE_FLOAT = 1e25
# The middle half of Gaussian samples spans 1.9 octaves, and eight times that if floats are read as doubles.
_MOST_OCTAVES = 6


def likelier_type(content: bytes, stated: Datatype) -> str | None:
    """None if nothing speaks against `stated`. Otherwise a type that fits, or "" if none stands out."""
    content = content[: len(content) // 8 * 8]
    number = stated.name[1:]
    found = _float_type(content) if len(content) >= _LEAST_BYTES else None
    if found is None and stated.component.kind == "f":
        if _is_plausible(np.frombuffer(content, stated.component)):
            return None
        found = _integer_type(content) or ""
    elif found is None and stated.component.itemsize <= 2 and len(content) >= _LEAST_BYTES:
        found = _integer_type(content)
        if found and found[1:] == number[1:] and stated.component.itemsize == 2:
            return None  # Converters of 12 or 14 bits fill a word in too many ways to tell its sign.
    return None if found in (None, number) else found and stated.name[0] + found


def _float_type(content: bytes) -> str | None:
    for order, end in ("<", "le"), (">", "be"):
        singles = np.frombuffer(content, f"{order}f4")
        # Half of a double is the end of its mantissa, which as a float is anything at all.
        if _is_compact(np.frombuffer(content, f"{order}f8")) and not _is_compact(singles[order == ">" :: 2]):
            return f"f64_{end}"
        if _is_compact(singles):
            return f"f32_{end}"
    return None


def _is_plausible(values: NDArray[Any]) -> bool:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0])
        # A filter's start-up may leave a few tiny values in a real recording.
        return not len(sizes) or bool(
            ((sizes < _PLAUSIBLE_FLOAT) & (sizes > 1 / _PLAUSIBLE_FLOAT)).mean() >= 0.9
        )


def _is_compact(values: NDArray[Any]) -> bool:
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if len(sizes) < 16 or not _is_plausible(values):
        return False
    low, high = np.percentile(np.log2(sizes), [25, 75])
    return bool(high - low <= _MOST_OCTAVES)


def _integer_type(content: bytes) -> str | None:
    """By how the even and the odd bytes are spread. Samples thin out towards the ends of their range."""
    signed = np.frombuffer(content, "i1").reshape(-1, 2).astype(float)
    sizes = np.abs(signed)
    means = sizes.mean(axis=0)
    # Arbitrary bytes, such as the low ones of a word, lie 64 +- 37 from zero.
    is_arbitrary = (abs(means - 64) < 5) & (abs(sizes.std(axis=0) - 37) < 3)
    for low, high, name in (0, 1, "i16_le"), (1, 0, "i16_be"):
        is_sign = means[low] > 1.5 and 0.1 < means[high] < 0.75 and (signed[:, high] <= 0).mean() > 0.9
        if is_sign or (is_arbitrary[low] and means[high] < 56):
            return name
    if means.min() > 72 and (sizes < 16).mean() < 0.04:
        return "u8"
    is_centred = (abs(signed.mean(axis=0)) < means / 2).all()
    return "i8" if is_centred and means.min() > 2 and (sizes > 112).mean(axis=0).max() < 0.04 else None


def looks_real(rows: NDArray[Any]) -> bool:
    """Whether complex snapshots are in truth pairs of real ones.

    The two halves of a row then have the same covariance, and I and Q are not a quarter turn apart.
    """
    count, channels = rows.shape
    if count < 256 or not np.isfinite(rows).all():
        return False
    rows = np.ascontiguousarray(rows, complex) - rows.mean(axis=0)
    first, second = (half.T @ half for half in np.hsplit(rows.view(float), 2))
    chance, norm = 3 * (channels / count) ** 0.5, np.linalg.norm
    is_improper = norm(rows.T @ rows) > (0.1 + chance) * norm(rows.T @ rows.conj())
    return bool(is_improper and norm(first - second) < chance * norm(first) / 2)


def looks_interleaved(values: NDArray[Any], channels: int) -> bool:
    """Whether a sample's power, or its likeness to the next, depends on its place among `channels`."""
    count = (len(values) - 1) // channels
    if count < 32 or not np.isfinite(values).all():
        return False
    values = values.astype(complex)
    for lag in (0, 1):
        products = (values[: count * channels] * values[lag : count * channels + lag].conj()).reshape(
            count, -1
        )
        if np.abs(products.mean(axis=0) - products.mean()).max() > 6 * products.std() / count**0.5 + 1e-30:
            return True
    return False
