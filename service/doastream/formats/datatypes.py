"""SigMF's sample datatypes, such as `cf32_le` and `ri16_be`, and their conversion to floats."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Datatype:
    name: str
    component: np.dtype[Any]
    """How one real number is stored. A complex sample is two of them, I before Q."""
    is_complex: bool
    sample_bytes: int
    decoded: np.dtype[Any]
    """The narrowest native floating-point type that holds every sample exactly."""

    def decode(self, buffer: bytes | memoryview) -> NDArray[Any]:
        """A flat array of samples; a view of `buffer` if it holds native floats.

        SigMF sets no scale or zero level for integers. They keep their own scale, and unsigned ones
        are centred on mid-range: an offset common to all channels would read as a source at broadside.
        """
        if self.component.kind == "f" and self.component.isnative:
            return np.frombuffer(buffer, self.decoded)
        values = np.frombuffer(buffer, self.component).astype(np.finfo(self.decoded).dtype)
        if self.component.kind == "u":
            values -= (2 ** (8 * self.component.itemsize) - 1) / 2
        return values.view(self.decoded)


def _datatype(field: str, number: str, suffix: str) -> Datatype:
    component = np.dtype(f"{'>' if suffix == '_be' else '<'}{number[0]}{int(number[1:]) // 8}")
    is_complex = field == "c"
    decoded = np.result_type(component, np.complex64 if is_complex else np.float32)
    return Datatype(
        field + number + suffix, component, is_complex, component.itemsize * (1 + is_complex), decoded
    )


DATATYPES: dict[str, Datatype] = {
    field + number + suffix: _datatype(field, number, suffix)
    for field in "cr"
    for number in ("f32", "f64", "i32", "i16", "u32", "u16", "i8", "u8")
    for suffix in (("",) if number.endswith("8") else ("_le", "_be"))
}
