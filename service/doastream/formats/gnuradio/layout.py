"""How a GNU Radio sink's items hold snapshots. No message says so, and a wrong guess scrambles channels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.formats.datatypes import Datatype
from doastream.formats.wire import Part


@dataclass(frozen=True, slots=True)
class Layout:
    channels: int
    vlen: int
    """Samples per item: `channels`; or 1, interleaved; or K times `channels`, K of each channel in turn."""
    datatype: Datatype

    @property
    def item_bytes(self) -> int:
        return self.vlen * self.datatype.sample_bytes

    def snapshot(self, item: int) -> int:
        return item * self.vlen // self.channels

    def advice(self) -> str:
        return (
            f"{self.vlen} x {self.datatype.name} is expected; match the sink's Vector Length to --array, "
            "or set channels=, vlen= or dtype= in the input"
        )


class Unpacker:
    """Whole items in, whole snapshots out. Only interleaved items leave part of a snapshot over."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._rest: NDArray[Any] = np.empty(0, layout.datatype.decoded)
        self._next_item = 0

    def unpack(self, payload: Part, item: int) -> tuple[int, NDArray[Any]]:
        """The index of the first snapshot, and the (N, M) samples."""
        layout, channels = self._layout, self._layout.channels
        # A tag header leaves the samples misaligned in memory, which BLAS cannot take.
        samples = np.require(layout.datatype.decode(payload), requirements="A")
        if layout.vlen % channels == 0:
            by_channel = samples.reshape(-1, channels, layout.vlen // channels)
            return layout.snapshot(item), by_channel.swapaxes(1, 2).reshape(-1, channels)
        continues, self._next_item = item == self._next_item, item + len(samples)
        if continues:
            item, samples = item - len(self._rest), np.concatenate([self._rest, samples])
        lead = -item % channels
        samples = samples[lead:]
        whole = len(samples) // channels * channels
        self._rest = samples[whole:].copy()
        return layout.snapshot(item + lead), samples[:whole].reshape(-1, channels)
