"""Segments of a stream, for measurements that are too costly to make on all of it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SHORTEST, _LONGEST = 64, 8192
_REST_S = 0.25


class Probe:
    """The first segment is offered whenever it has doubled, so that the first window need not wait for it."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._parts: list[NDArray[Any]] = []
        self._count, self._wanted, self._resumes_s = 0, _SHORTEST, -np.inf

    def see(
        self, data: NDArray[Any], now_s: float, period: int | None = None
    ) -> NDArray[np.complex128] | None:
        """A segment of consecutive snapshots at unit peak, if one is due and holds anything.

        It is no longer than the `period` of a looped stream, whose repeats would look like steady tones.
        """
        longest = _LONGEST if period is None else min(period, _LONGEST)
        if now_s < self._resumes_s or longest < _SHORTEST:
            return None
        part = data[: longest - self._count]
        if not np.isfinite(part).all():
            return None
        self._parts.append(part.astype(np.complex128, order="C"))
        self._count += len(part)
        if self._count < self._wanted:
            return None
        segment = np.concatenate(self._parts)
        self._wanted = min(2 * self._count, longest)
        if self._count >= longest:
            self._parts, self._count, self._resumes_s = [], 0, now_s + _REST_S
        peak = max(np.abs(segment.real).max(), np.abs(segment.imag).max())
        return segment / peak if peak > 1e-300 else None
