"""GNU Radio's serialised values (PMTs). They state no length, so each has to be walked to find the next."""

import struct
from typing import Any

from doastream.formats.wire import FrameError, Part

MAX_VALUES = 2**16
"""In one message, however they nest."""

_SYMBOL, _PAIR, _VECTOR, _DICTIONARY, _UNIFORM, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_BODY_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)

Value = bytes | float | tuple[float, float] | None


class Reader:
    def __init__(self, buffer: Part, position: int = 0) -> None:
        self._buffer = buffer
        self._budget = MAX_VALUES
        self.position = position

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack_from(layout, self._buffer, self._advance(struct.calcsize(layout)))

    def value(self) -> Value:
        """A symbol, a number, or two numbers in a tuple or pair. Anything else is passed over as None."""
        start = self.position
        self.skip()
        kind = self._buffer[start]
        if kind == _SYMBOL:
            return bytes(self._buffer[start + 3 : self.position])
        if kind == _PAIR:
            return self._two_numbers(start + 1)
        if kind == _TUPLE and self._buffer[start + 1 : start + 5] == b"\0\0\0\2":
            return self._two_numbers(start + 5)
        return self._number(start)

    def skip(self) -> None:
        # Counting the values still owed needs no stack, so nesting costs nothing.
        owed = 1
        while owed:
            if owed > self._budget:
                raise FrameError(f"the tags hold over {MAX_VALUES} values; send fewer", "oversized")
            self._budget -= 1
            owed += self._skip_node() - 1

    def _skip_node(self) -> int:
        """Pass one type byte and its body. Returns the number of values nested in it."""
        kind = self._buffer[self._advance(1)]
        if kind in _BODY_BYTES:
            self._advance(_BODY_BYTES[kind])
        elif kind == _SYMBOL:
            self._advance(self.unpack(">H")[0])
        elif kind in (_PAIR, _DICTIONARY):
            return 2
        elif kind in (_VECTOR, _TUPLE):
            return int(self.unpack(">I")[0])
        elif kind == _UNIFORM:
            element, count, padding = self.unpack(">BIB")
            if element >= len(_ELEMENT_BYTES):
                raise FrameError(f"a tag holds a vector of unknown type {element}; turn Pass Tags off")
            self._advance(padding + count * _ELEMENT_BYTES[element])
        else:
            raise FrameError(f"a tag holds a value of unknown type {kind}; turn Pass Tags off")
        return 0

    def _advance(self, size_bytes: int) -> int:
        start = self.position
        if start + size_bytes > len(self._buffer):
            raise FrameError("the message ends inside its tags; check that it comes from a stream sink")
        self.position += size_bytes
        return start

    def _number(self, start: int) -> float | None:
        layout = _NUMBERS.get(self._buffer[start])
        return None if layout is None else float(struct.unpack_from(layout, self._buffer, start + 1)[0])

    def _two_numbers(self, start: int) -> tuple[float, float] | None:
        if (first := self._number(start)) is None:
            return None
        second = self._number(start + 1 + _BODY_BYTES[self._buffer[start]])
        return None if second is None else (first, second)
