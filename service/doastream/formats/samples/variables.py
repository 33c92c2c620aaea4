"""Files of named arrays (.npz, .mat, HDF5): which of them are the samples, and which is their rate."""

import logging
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from doastream.errors import InputError
from doastream.formats.address import Options
from doastream.formats.feed import Recording
from doastream.formats.samples.joined import Described, IqPairs, SideBySide, Together
from doastream.formats.samples.reading import Shape, check_shape, matrix_shape
from doastream.formats.text.numbering import counts_rows, label_numbers
from doastream.model.array import MAX_ELEMENTS

_RATE = re.compile(
    r"(?:fs|sr|srate|rate|fsamp(?:le)?|sfreq|samp(?:le|ling)?(?:rate|freq(?:uency)?))(hz|khz|mhz)?"
)
_RATE_UNITS_HZ = {"khz": 1e3, "mhz": 1e6}
_COMPONENTS = (("i", "q"), ("re", "im"), ("real", "imag"))
_TIME_AXES = ("t", "time", "times", "timestamps")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Variables:
    """A file's numeric arrays. One inside a struct or group is named `outer.inner`."""

    shapes: Mapping[str, Shape]
    open: Callable[[str, int | None], Recording]
    """Takes a name whose shape has passed `check_shape`, and the channel count."""
    number: Callable[[str], complex]
    """The value of an array that holds one."""


def open_variables(path: Path, variables: Variables, channels: int | None, options: Options) -> Recording:
    shapes = variables.shapes
    if (name := options.values.get("variable")) is None:
        names = _choose(path, shapes, channels)
    elif (names := [name if name in shapes else name.strip("/").replace("/", ".")])[0] not in shapes:
        raise InputError(f"{path} has no numeric variable {name!r}; it has {_listed(shapes)}")
    is_iq = _are_components(names)
    each = channels if len(names) == 1 or is_iq else 1
    for name in names:
        check_shape(path, shapes[name], each)
    parts = [variables.open(name, each) for name in names]
    recording = IqPairs(Together(parts)) if is_iq else SideBySide(parts, names) if parts[1:] else parts[0]
    # A variable's name is weaker evidence than the user's word.
    rate_hz = None if "rate" in options.values else _rate(path, variables, names[0])
    return Described(recording, rate_hz, None, None) if rate_hz else recording


def _choose(path: Path, shapes: Mapping[str, Shape], channels: int | None) -> list[str]:
    """The only matrix that fits the array; or one of I and one of Q; or a vector for each element."""
    axes = {name: matrix_shape(shape, channels) for name, shape in shapes.items()}
    axes = {name: shape for name, shape in axes.items() if len(shape) == 2 and _leaf(name) not in _TIME_AXES}
    # Vectors and scalars beside a matrix of samples are gains, positions and settings.
    fitting = [n for n, shape in axes.items() if channels in (None, *shape) and min(shape) > (channels != 1)]
    likely = [name for name in fitting if _could_be_samples(axes[name], channels)]
    if len(likely) == 2 and axes[likely[0]] == axes[likely[1]]:
        for pair in filter(_are_components, (likely, likely[::-1])):
            _log.warning("%s: %r and %r are taken as I and Q", path, *pair)
            return pair
    if len(likely) > 1 and "." not in (largest := max(likely, key=lambda name: math.prod(axes[name]))):
        likely = [name for name in likely if "." not in name or axes[name] == axes[largest]]
    if len(likely) == 1:
        if len(fitting) > 1:
            _log.warning("%s: %r is taken as the samples; ?variable=NAME chooses another", path, likely[0])
        return likely
    if not likely and (vectors := _element_vectors(shapes, channels)):
        _log.warning("%s: %r to %r are taken as the elements", path, vectors[0], vectors[-1])
        return vectors
    if len(fitting) > 1:
        raise InputError(
            f"{path} has several variables that fit {channels or 'the'} channels: "
            f"{_listed({name: shapes[name] for name in likely or fitting})}; add ?variable=NAME to the path"
        )
    rows = [name for name, shape in axes.items() if sorted(shape) == [1, channels]]
    if not fitting and rows and sum(math.prod(shape) > 1 for shape in shapes.values()) == 1:
        return rows  # a single snapshot
    if not (fitting := fitting or rows):
        raise InputError(
            f"{path} has no numeric matrix that fits {channels or 'the'} channels "
            f"(it has {_listed(shapes)}); check --array"
        )
    if channels and min(axes[fitting[0]]) < channels:
        raise InputError(
            f"{path} has only {fitting[0][:40]!r} {axes[fitting[0]]} to fit {channels} channels, which is "
            f"too short to be the samples (it has {_listed(shapes)}); check --array, or add ?variable=NAME"
        )
    return fitting


def _could_be_samples(shape: Shape, channels: int | None) -> bool:
    """Positions, gains and covariances have no axis longer than the array."""
    if channels in (None, 1):
        return max(shape) > MAX_ELEMENTS
    return max(shape) > min(shape) == channels


def _are_components(names: list[str]) -> bool:
    """Whether these are I and Q, in that order: i and q, or x_re and x_im."""
    if len(names) != 2:
        return False
    first, second = (re.split(r"[._]", name.lower()) for name in names)
    differing = [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
    return len(first) == len(second) and len(differing) == 1 and differing[0] in _COMPONENTS


def _element_vectors(shapes: Mapping[str, Shape], channels: int | None) -> list[str] | None:
    families: dict[str, list[str]] = {}
    for name, shape in shapes.items():
        if math.prod(shape) == max(shape, default=0) > MAX_ELEMENTS:
            families.setdefault(re.sub(r"\d+", "0", name), []).append(name)
    found = [
        [name for _, name in sorted(zip(numbers, names, strict=True))]
        for names in families.values()
        if len(names) == (channels or len(names)) > 1 and counts_rows(numbers := label_numbers(names) or [-1])
    ]
    return found[0] if len(found) == 1 else None


def _rate(path: Path, variables: Variables, samples: str) -> float | None:
    """That of the samples' own attributes, or else of the nearest struct or group around them."""
    rates: dict[str, float] = {}
    for name, shape in variables.shapes.items():
        if math.prod(shape) == 1 and (match := _RATE.fullmatch(_leaf(name))):
            value = variables.number(name)
            if not value.imag and 1e-12 < (rate_hz := value.real * _RATE_UNITS_HZ.get(match[1], 1)) < 1e12:
                rates[name] = rate_hz
    around = [name for name in rates if f"{samples}.".startswith(name[: name.rfind(".") + 1])]
    depth = max((name.count(".") for name in around), default=0)
    names = [name for name in around if name.count(".") == depth] or list(rates)
    if len({rates[name] for name in names}) > 1:
        _log.warning("%s: %r and %r give different rates; add ?rate=HZ to the path", path, *names[:2])
        return None
    if names and rates[names[0]] < 100:  # It may be normalised, or in megahertz.
        _log.warning(
            "%s: %r is taken as a rate of %g Hz; ?rate=HZ overrides it", path, names[0], rates[names[0]]
        )
    return rates[names[0]] if names else None


def _leaf(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())


def _listed(shapes: Mapping[str, Shape]) -> str:
    largest = sorted(shapes.items(), key=lambda entry: -math.prod(entry[1]))[:8]
    entries = [f"{name[:40]!r} {shape[:6]}" for name, shape in largest]
    return ", ".join(entries) + (", ..." if len(shapes) > len(entries) else "") or "none"
