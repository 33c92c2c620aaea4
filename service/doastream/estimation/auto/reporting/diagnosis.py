"""Saying how well the data fit, and what to check if they do not."""

import math

import numpy as np
from scipy.linalg.lapack import zpotrf

from doastream.estimation.auto.fitting.evidence import chance
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.subspace.bent import Bent
from doastream.estimation.auto.subspace.explainer import Explanation, spare
from doastream.estimation.auto.subspace.posterior import errors_of
from doastream.estimation.auto.subspace.scrambled import hopeless
from doastream.estimation.phrases import Topic, unequal_channels
from doastream.estimation.result import Fit
from doastream.model.coupling import Coupling
from doastream.model.types import Bools

# Sampling alone stays below this once the misfit is significant at all, even on four elements.
POOR_MISFIT = 3.0
# Phase errors up to this, rms, look like drift. A swap or a wrong position leaves more.
_DRIFT_DEG = 15.0
# Errors below this, in nepers and radians, are what the coupling model itself leaves.
_SLIGHT = 0.02
# A channel that hears this share (14 dB less) of what the others do, and not clearly, is broken.
_DEAF, _CLEAR_SNR = 0.04, 10.0
# The least of many eigenvalues strays further than a single estimate would.
_IMPOSSIBLE_STD = 4.0
_NEPER_DB = 20 / math.log(10)

_CALIBRATION = f"{Topic.CALIBRATION} the channels' gains and phases may differ"
_ORDER = f"{Topic.ORDER} two channels may be swapped"
_GEOMETRY = "geometry: check the positions and the wavelength, and that sources are distant"
_NOISE = "noise support: noise may be correlated between more elements than declared"
_WIDENED = "noise support: noise is correlated between more elements than declared; widen it"
_SAMPLING = "sampling: snapshots may not be independent, or sources moved or echoed within the window"
_RESPONSE = (
    f"{Topic.RESPONSE} the array's response differs from the model's by direction, as near a roof or a mast, "
    "or with echoes; measure it at several angles with `doastream calibrate`"
)


def deaf(bent: Bent) -> Bools:
    space = bent.hypothesis.target.space
    signal = (np.abs(space.L) ** 2).sum(axis=1)
    snr = signal / space.W.diagonal().real
    if min(levels := signal.tolist()) >= _DEAF * max(levels):  # as usual, and the medians are slow
        return np.zeros(len(levels), dtype=bool)
    heard = snr / (np.abs(bent.unaided) ** 2 @ bent.P.diagonal().real + 1e-30)
    weak = (snr < _DEAF * np.median(snr)) & (signal < _DEAF * np.median(signal))
    return np.asarray(weak & (heard < _DEAF * np.median(heard)) & (snr < _CLEAR_SNR))


def impossible_noise(point: Point, dispersion: float) -> bool:
    """Whether the fitted noise has a power that is negative beyond doubt.

    The entries on the support are free, so they can hide what missing or misplaced sources leave there.
    The misfit then looks sound, but such a remainder is seldom a covariance.
    """
    if not zpotrf(point.W, lower=1)[1]:
        return False
    values, vectors = np.linalg.eigh(point.W)
    model, v = point.model, vectors[:, 0].conj()
    slope, at = (
        2 * ((v @ model.noise.U) * (v @ model.noise.V).conj()).real,
        slice(model.noise_at, model.background_at),
    )
    variance = float(slope @ point.inverse[at, at] @ slope) * dispersion / point.sample.snapshots
    return bool(values[0] < -_IMPOSSIBLE_STD * math.sqrt(max(variance, 0)))


def diagnose_point(point: Point, misfit: float | None, poor: bool, widened: bool) -> Fit:
    """For a fit with the array as declared."""
    causes = [_WIDENED] * widened + ([_SAMPLING] if widened else [_NOISE, _SAMPLING]) * poor
    gain_db = None
    if point.gains is not None and point.model.sources:
        gain_db = _NEPER_DB * float(np.log(point.gains).std(ddof=1))
    return Fit(misfit, not causes, gain_db, causes=tuple(causes))


def diagnose_bent(found: Explanation, counted: bool, widened: bool) -> Fit:
    """`counted` says whether the number of snapshots is known."""
    bent = found.best
    h, target = bent.hypothesis, bent.hypothesis.target
    misfit = (target.space.deviance + bent.unexplained) / max(target.space.freedom + spare(h), 1)
    gain, phase = errors_of(bent)
    gain_db = _NEPER_DB * math.hypot(gain, float(np.log(target.gains).std(ddof=1)) if target.levelled else 0)
    phase_deg, coupling_db = math.degrees(phase), None
    if h.belief is not None:
        coupling_db = _NEPER_DB * math.log(max(Coupling.strength(bent.coupling), 1e-6))
    causes, erred = [_WIDENED] * widened, bent.unexplained > chance(max(spare(h), 1))
    if hopeless(found):
        causes, coupling_db = [_ORDER, _CALIBRATION], None
    elif misfit > POOR_MISFIT:
        causes += _of_array(bent, _NEPER_DB * gain, phase_deg) if erred else []
        if target.space.dispersion > 1:
            causes.insert(1 if bent.unexplained > target.space.deviance / 4 else int(widened), _SAMPLING)
    return Fit(
        misfit if counted else None,
        not causes,
        gain_db if erred or target.levelled else None,
        phase_deg if erred else None,
        causes=tuple(causes[:2]),
        coupling_db=coupling_db,
    )


def _of_array(bent: Bent, gain_db: float, phase_deg: float) -> list[str]:
    """One source cannot tell the channels' errors from its own. Coupling makes its own the likelier."""
    h, errors = bent.hypothesis, bent.errors
    calibration = unequal_channels(gain_db, phase_deg)
    if calibration is None:
        return [_RESPONSE, _GEOMETRY]
    several = h.target.space.rank > 1
    shared = several and errors.gain + errors.phase > max(errors.scatter, _SLIGHT**2)
    if not shared and (several or h.belief is not None):
        return [_RESPONSE, calibration if not several else _GEOMETRY]
    return [calibration, _ORDER if phase_deg > _DRIFT_DEG else _GEOMETRY]
