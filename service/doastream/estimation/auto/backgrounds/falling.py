"""A correlation that falls by one complex factor with each step between elements."""

from collections.abc import Iterator

import numpy as np

from doastream.model.types import Complexes, Floats, Indices

# A steeper fall is a band, and a gentler one is a source.
_LEAST, _PLAIN, _MOST = 0.25, 0.6, 0.9


class Falling:
    """The parameters are the level, the factor's size and, if `turns` are given, its phase."""

    name, linear = "falling", 1

    def __init__(self, steps: Floats, turns: Floats | None) -> None:
        self._steps, self._turns, self.gains = (
            steps,
            0 * steps if turns is None else turns,
            np.ones(len(steps)),
        )
        size = 2 if turns is None else 3
        self.bounds = np.array([[0, _LEAST, -np.inf], [np.inf, _MOST, np.inf]])[:, :size]
        phases = [0.0] if turns is None else np.arange(16) * (np.pi / 8)
        self._tried = np.array([[0, factor, phase][:size] for factor in (0.4, 0.6, 0.8) for phase in phases])
        shapes = np.array([self.slopes(parameters)[0].ravel() for parameters in self._tried])
        self._shapes = shapes.conj() / np.sqrt((np.abs(shapes) ** 2).sum(axis=1, keepdims=True) - len(steps))

    def slopes(self, parameters: Floats) -> Complexes:
        level, factor, *phase = parameters.tolist()
        shape = np.exp(np.log(factor) * self._steps + 1j * sum(phase) * self._turns)
        return np.array(
            [shape, level / factor * self._steps * shape, 1j * level * self._turns * shape][: len(parameters)]
        )

    def guess(self, C: Complexes) -> Floats:
        return np.asarray(self._tried[(self._shapes @ C.ravel()).real.argmax()])


def gentleness(factor: float) -> float:
    """From 0, where the fall is plainly no source's, to 1 at the gentlest that is allowed."""
    return min(max((factor - _PLAIN) / (_MOST - _PLAIN), 0.0), 1.0)


def falling(positions: Floats, channels: Indices, elements: int) -> Iterator[Falling]:
    """Steps are counted along the channels, round them if they close a ring, and by distance."""
    lag = np.subtract.outer(channels, channels).astype(float)
    yield Falling(np.abs(lag), lag)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    steps = distances / distances[lag != 0].min()
    if steps[0, -1] < 1.2 * np.diagonal(steps, 1).max() and elements > 3:
        short = (lag + elements / 2) % elements - elements / 2
        yield Falling(np.abs(short), np.where(np.abs(short) == elements / 2, 0, short))
    if not np.allclose(steps, np.abs(lag), rtol=0.02):
        yield Falling(steps, None)
