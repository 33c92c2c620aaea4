"""A street: each source also arrives by echoes from random directions, at an array that may be moving."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from doastream.model.types import Complexes, Floats

# A time that rounding has left this share of an interval short of a renewal counts as after it.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Multipath:
    echoes: int
    gain_db: float
    """The total power of a source's echoes, over that of its direct path."""
    renew_s: float
    speed_wavelengths_s: float = 0.0
    """The array's, along +x. A ray's phase turns at this rate times its direction cosine to that axis."""
    seed: int = 0

    def rays(self, source: int, renewal: int) -> tuple[Floats, Complexes]:
        """The echoes' angles in degrees, on the horizon, and their gains at the start of that interval."""
        rng = np.random.default_rng([self.seed, source, renewal])
        gains = rng.standard_normal(2 * self.echoes).view(complex)
        return rng.uniform(0, 360, self.echoes), gains * (10 ** (self.gain_db / 20) / np.linalg.norm(gains))

    def response(
        self,
        source: int,
        direct: Complexes,
        cosine: Floats,
        steer: Callable[[Floats], Complexes],
        t_s: Floats,
    ) -> Complexes:
        """(M, T): the sum of all a source's paths at rising times.

        The direct one has this response, (M, 1 or T), and direction cosine. `steer` gives the echoes'.
        """
        renewals = np.floor(t_s / self.renew_s + _ROUNDING)
        travel = 2j * math.pi * self.speed_wavelengths_s * (t_s - renewals * self.renew_s)
        total = np.asarray(direct * np.exp(travel * cosine))
        numbers, starts = np.unique(renewals, return_index=True)
        for number, start, end in zip(numbers, starts, [*starts[1:], len(t_s)], strict=True):
            angles_deg, gains = self.rays(source, int(number))
            turns = np.exp(np.outer(np.cos(np.radians(angles_deg)), travel[start:end]))
            total[:, start:end] += (steer(angles_deg) * gains) @ turns
        return total
