"""The posterior probability of each wiring, with coupling, elevation and unmatched channels allowed for."""

import math
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy.special import softmax

from doastream.estimation.alignment.evidence import WavefrontModel, marginal_likelihood
from doastream.estimation.alignment.reference_source import ReferenceSource, possible_directions
from doastream.estimation.alignment.rewiring import Phases, Rewiring, families
from doastream.model.coupling import Coupling
from doastream.model.types import Complexes

# Prior probabilities: right wiring with channels unmatched in phase (without and with a calibration), right
# wiring with matched channels, and each family of faults.
_UNMATCHED, _UNMATCHED_IF_CALIBRATED, _RIGHT = 0.3, 0.03, 0.6
_FAULTS = (0.04, 0.04, 0.01)
_MOST_WIRINGS = 300
# A fault is reported as an alternative at this share of the likeliest one's probability, and as a suspect at
# this probability.
_ALTERNATIVE, _SUSPECT = 0.03, 0.1
# Less than these are not worth a mention.
_LEAST_ELEVATION_DEG, _LEAST_COUPLING_DB = 10.0, -26.0


@dataclass(frozen=True, slots=True, eq=False)
class WiringPosterior:
    right: float
    """That the wiring is right and the channels are matched in phase."""
    unmatched: float
    """That the channels have phases of their own, which says nothing of the wiring."""
    faults: dict[Rewiring, float]
    """Likeliest first."""
    models: dict[Rewiring | None, WavefrontModel]
    """None stands for the present wiring."""
    elevation_stated: bool

    def likely_faults(self) -> list[Rewiring]:
        most = max(self.faults.values())
        return [fault for fault, probability in self.faults.items() if probability >= _ALTERNATIVE * most]

    def suspects(self) -> tuple[Rewiring, ...]:
        return tuple(fault for fault, probability in self.faults.items() if probability >= _SUSPECT)

    def model(self, correction: Rewiring | None) -> WavefrontModel | None:
        return notable(self.models[correction], self.elevation_stated)


def notable(found: WavefrontModel, stated: bool) -> WavefrontModel | None:
    """Without what is too slight to mention; None if nothing is left. A `stated` elevation is left out."""
    if stated or abs(found.elevation_deg) < _LEAST_ELEVATION_DEG:
        found = replace(found, elevation_deg=0.0)
    if found.coupling_db is not None and found.coupling_db < _LEAST_COUPLING_DB:
        found = replace(found, coupling_db=None)
    return found if found.elevation_deg or found.coupling_db is not None else None


def likeliest_model(
    reference: ReferenceSource, wavelength_m: float, measured: Complexes
) -> WavefrontModel | None:
    """The coupling or elevation that accounts for `measured` better than the channels' own phases do."""
    evidence = marginal_likelihood(
        measured[None], possible_directions(reference, wavelength_m), _coupling(reference, wavelength_m)
    )
    if evidence.matched[0] <= evidence.unmatched[0]:
        return None
    return notable(evidence.models[0], reference.elevation_deg is not None)


def wiring_posterior(
    reference: ReferenceSource,
    wavelength_m: float,
    measured: Complexes,
    phases: Phases,
    calibrated: bool,
    absorbed: Complexes | None,
) -> WiringPosterior:
    """`measured` is (M,). `absorbed` is the vector that a calibration has divided it by."""
    directions, coupling = possible_directions(reference, wavelength_m), _coupling(reference, wavelength_m)
    if absorbed is not None:
        directions, coupling = replace(directions, expected=directions.expected / absorbed), None
    priors = _priors(reference, phases)
    evidence = marginal_likelihood(
        np.array([measured, *(fault.applied(measured) for fault in priors)]), directions, coupling
    )
    unmatched = math.log(_UNMATCHED_IF_CALIBRATED if calibrated else _UNMATCHED) + evidence.unmatched[0]
    wirings = evidence.matched + np.array([math.log(_RIGHT), *priors.values()])
    unmatched_probability, right, *others = softmax(np.append(unmatched, wirings)).tolist()
    faults = sorted(zip(priors, others, strict=True), key=lambda pair: -round(pair[1], 9))
    models = dict(zip([None, *priors], evidence.models, strict=True))
    return WiringPosterior(
        right, unmatched_probability, dict(faults), models, reference.elevation_deg is not None
    )


def _coupling(reference: ReferenceSource, wavelength_m: float) -> Coupling | None:
    """A table holds the coupling already."""
    return Coupling(reference.array.distances_m / wavelength_m) if reference.response is None else None


def _priors(reference: ReferenceSource, phases: Phases) -> dict[Rewiring, float]:
    """The logarithm of each fault's prior probability."""
    M, kinds = reference.array.size, families(reference.array, phases)
    if kinds[-1][1] <= _MOST_WIRINGS:
        kinds[-1][0].extend(
            Rewiring(order, sense) for sense in (False, True) for order in permutations(range(M))
        )
    priors: dict[Rewiring, float] = {}
    for (family, tried), share in zip(kinds, _FAULTS, strict=True):
        for fault in family:
            # Two faults at once are rarer than either.
            both = fault.conjugate and bool(fault.moved)
            priors.setdefault(fault, math.log(share * (0.3 if both else 1.7)) - math.log(tried))
    priors.pop(Rewiring(tuple(range(M))), None)
    if len(priors) <= _MOST_WIRINGS:
        return priors
    return {fault: priors[fault] for fault in sorted(priors, key=phases.error_deg)[:_MOST_WIRINGS]}
