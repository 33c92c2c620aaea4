"""The ways in which an array gets miswired, and how well each explains the measured phases."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from doastream.model.array import Array
from doastream.model.types import Complexes, Floats

# Where two elements share a phase, this leaves them in place. It is worth about 3 degrees.
_STAY_BONUS = 1e-3
_ANCHORS = 16


class Rewiring(NamedTuple):
    order: tuple[int, ...]
    """Element k is really on what is now element `order[k]`."""
    conjugate: bool = False
    """I and Q are swapped."""

    @property
    def moved(self) -> tuple[int, ...]:
        return tuple(k for k, source in enumerate(self.order) if k != source)

    def applied(self, measured: Complexes) -> Complexes:
        """What would be measured with this correction; the last axis runs over the elements."""
        return measured[..., self.order].conj() if self.conjugate else measured[..., self.order]


def mirrors(elements: int, ring: bool) -> list[tuple[int, ...]]:
    """The order backwards; a ring may be numbered the other way from any element."""
    starts = range(elements) if ring else [elements - 1]
    return [tuple((start - k) % elements for k in range(elements)) for start in starts]


def rotations(elements: int) -> list[tuple[int, ...]]:
    return [tuple((start + k) % elements for k in range(elements)) for start in range(1, elements)]


def swaps(elements: int) -> list[tuple[int, ...]]:
    pairs = combinations(range(elements), 2)
    return [tuple(j if k == i else i if k == j else k for k in range(elements)) for i, j in pairs]


def equivalent(array: Array, first: Rewiring, second: Rewiring) -> bool:
    """Whether both give the same direction for every source, as reversal and swapped I/Q do on a ULA."""
    centred = array.positions_m - array.positions_m.mean(axis=0)
    one, other = (centred[np.argsort(r.order)] * (-1 if r.conjugate else 1) for r in (first, second))
    return bool(np.abs(one - other).max() < 1e-3 * array.aperture_m)


@dataclass(frozen=True, slots=True, eq=False)
class Phases:
    measured: Complexes
    """(bins, M), of unit modulus."""
    weights: Floats
    """(bins,), adding up to 1."""
    expected: Complexes
    """(directions, bins, M): the steering vectors of each direction that the source may have."""

    def errors_deg(self, rewiring: Rewiring) -> Floats:
        """For each direction, the rms phase error that this rewiring leaves."""
        match = np.abs(self._beams(rewiring)) ** 2 @ self.weights
        return np.asarray(np.degrees(np.sqrt(-np.log(np.clip(match, 1e-4, 1)))))

    def error_deg(self, rewiring: Rewiring) -> float:
        return float(self.errors_deg(rewiring).min())

    def best_orders(self, conjugate: bool) -> list[Rewiring]:
        """The best of all permutations for each of several common phases: a linear assignment each."""
        measured = self.measured.conj() if conjugate else self.measured
        elements = measured.shape[1]
        # Element 0 is on one of the channels; of many channels, any few come near enough in phase.
        anchors = range(min(elements, _ANCHORS) if len(measured) == 1 else elements)
        found = []
        for direction, expected in enumerate(self.expected):
            for anchor in anchors:
                common = measured[:, anchor] / expected[:, 0]
                for _ in range(2):
                    gain = ((expected.conj().T * (self.weights * common.conj())) @ measured).real
                    _, order = linear_sum_assignment(gain + _STAY_BONUS * np.eye(elements), maximize=True)
                    rewiring = Rewiring(tuple(order.tolist()), conjugate)
                    common = np.exp(1j * np.angle(self._beams(rewiring)[direction]))
                found.append(rewiring)
        return list(dict.fromkeys(found))

    def _beams(self, rewiring: Rewiring) -> Complexes:
        measured = self.measured[:, rewiring.order]
        beams = np.einsum("pfm,fm->pf", self.expected, measured if rewiring.conjugate else measured.conj())
        return np.asarray(beams.conj() / len(rewiring.order))


def families(array: Array, phases: Phases) -> list[tuple[list[Rewiring], float]]:
    """From the likeliest faults to any at all, each with the number of wirings tried up to there."""
    M, ring = array.size, array.axis_deg is None
    senses = (False,) if len(phases.measured) > 1 else (False, True)
    whole = [tuple(range(M)), *mirrors(M, ring), *(rotations(M) if ring else ())]
    simple = [Rewiring(order, sense) for sense in senses for order in whole][1:]
    pairs = [Rewiring(order, sense) for sense in senses for order in swaps(M)]
    anything = [rewiring for sense in senses for rewiring in phases.best_orders(sense)]
    every = len(senses) * float(math.factorial(M))
    return [(simple, len(simple)), (pairs, min(len(simple) + len(pairs), every)), (anything, every)]
