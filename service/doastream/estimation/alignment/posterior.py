"""The probability of each wiring, once coupling, elevation and unmatched channels have had their say."""

import math
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy.special import softmax

from doastream.estimation.alignment.evidence import Explanation, weigh
from doastream.estimation.alignment.reference_source import Reference, places_of
from doastream.estimation.alignment.rewiring import Phases, Rewiring, families
from doastream.model.coupling import Coupling
from doastream.model.types import Complexes

# Before listening: sound wiring, with channels unmatched in phase (without and with a calibration) or
# matched, and each family of faults.
_UNMATCHED, _UNMATCHED_IF_CALIBRATED, _RIGHT = 0.3, 0.03, 0.6
_FAULTS = (0.04, 0.04, 0.01)
_MOST_WIRINGS = 300
# A fault with this share of the likeliest one's probability is a rival; with this probability, a suspect.
_RIVAL, _SUSPECT = 0.03, 0.1
# Less than these are not worth a mention.
_LEAST_ELEVATION_DEG, _LEAST_COUPLING_DB = 10.0, -26.0


@dataclass(frozen=True, slots=True, eq=False)
class Odds:
    right: float
    """That the wiring is right and the channels are matched in phase."""
    unmatched: float
    """That the channels have phases of their own, which says nothing of the wiring."""
    faults: dict[Rewiring, float]
    """Likeliest first."""
    explanations: dict[Rewiring | None, Explanation]
    """None stands for the present wiring."""
    elevation_stated: bool

    def likely_faults(self) -> list[Rewiring]:
        most = max(self.faults.values())
        return [fault for fault, probability in self.faults.items() if probability >= _RIVAL * most]

    def suspects(self) -> tuple[Rewiring, ...]:
        return tuple(fault for fault, probability in self.faults.items() if probability >= _SUSPECT)

    def explanation(self, mend: Rewiring | None) -> Explanation | None:
        return notable(self.explanations[mend], self.elevation_stated)


def notable(found: Explanation, stated: bool) -> Explanation | None:
    """Without what is too slight to mention; None if nothing is left. A `stated` elevation is no news."""
    if stated or abs(found.elevation_deg) < _LEAST_ELEVATION_DEG:
        found = replace(found, elevation_deg=0.0)
    if found.coupling_db is not None and found.coupling_db < _LEAST_COUPLING_DB:
        found = replace(found, coupling_db=None)
    return found if found.elevation_deg or found.coupling_db is not None else None


def explain(reference: Reference, wavelength_m: float, heard: Complexes) -> Explanation | None:
    """The coupling or elevation that accounts for `heard` better than the channels' own phases do."""
    evidence = weigh(heard[None], places_of(reference, wavelength_m), _coupling(reference, wavelength_m))
    if evidence.matched[0] <= evidence.unmatched[0]:
        return None
    return notable(evidence.explanations[0], reference.elevation_deg is not None)


def odds_of(
    reference: Reference,
    wavelength_m: float,
    heard: Complexes,
    phases: Phases,
    calibrated: bool,
    absorbed: Complexes | None,
) -> Odds:
    """`heard` is (M,). `absorbed` is the vector that a calibration has divided it by."""
    places, coupling = places_of(reference, wavelength_m), _coupling(reference, wavelength_m)
    if absorbed is not None:
        places, coupling = replace(places, expected=places.expected / absorbed), None
    priors = _priors(reference, phases)
    evidence = weigh(np.array([heard, *(fault.applied(heard) for fault in priors)]), places, coupling)
    unmatched = math.log(_UNMATCHED_IF_CALIBRATED if calibrated else _UNMATCHED) + evidence.unmatched[0]
    wirings = evidence.matched + np.array([math.log(_RIGHT), *priors.values()])
    loose, right, *others = softmax(np.append(unmatched, wirings)).tolist()
    faults = sorted(zip(priors, others, strict=True), key=lambda pair: -round(pair[1], 9))
    explanations = dict(zip([None, *priors], evidence.explanations, strict=True))
    return Odds(right, loose, dict(faults), explanations, reference.elevation_deg is not None)


def _coupling(reference: Reference, wavelength_m: float) -> Coupling | None:
    """A table holds the coupling already."""
    return Coupling(reference.array.distances_m / wavelength_m) if reference.response is None else None


def _priors(reference: Reference, phases: Phases) -> dict[Rewiring, float]:
    """The logarithm of each fault's probability before listening."""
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
