"""Saying how well the data fit the array as declared, and what to check if they do not."""

import cmath
import math
from functools import cached_property

import numpy as np

from doastream.estimation.auto import priors
from doastream.estimation.auto.fitted import Fitted
from doastream.estimation.auto.priors import ROWS, SAMPLING, SCATTER
from doastream.estimation.phrases import Topic, unequal_channels
from doastream.estimation.result import Fit
from doastream.model.coupling import Coupling
from doastream.model.types import Complexes

# Sampling alone stays below this misfit, or on a few elements below 1 + 10 / the degrees of freedom.
_POOR_MISFIT = 3.0
# Phase errors up to this, rms, look like drift. A swap or a wrong position leaves more.
_DRIFT_DEG = 15.0
# A channel that hears this share (14 dB less) of what the others do, and not clearly, is broken.
_DEAF, _CLEAR_SNR = 0.04, 10.0
_NEPER_DB = 20 / math.log(10)

_ORDER = f"{Topic.ORDER} two channels may be swapped"
_GEOMETRY = "geometry: check the positions and the wavelength, and that sources are distant"
_NOISE = "noise support: noise may be correlated between more elements than declared"
_WIDENED = "noise support: noise is correlated between more elements than declared; widen it"
_SAMPLING = "sampling: snapshots may not be independent, or sources moved or echoed within the window"
_RESPONSE = (
    f"{Topic.RESPONSE} the array's response differs from the model's by direction, as near a roof or a mast, "
    "or with echoes; measure it at several angles with `doastream calibrate`"
)


class Diagnosis:
    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._values, M = fitted, fitted.values, fitted.model.family.size
        self._heard = np.abs(fitted.wavefronts) ** 2
        self.gains = [sum(each) / M for each in self._heard.tolist()]
        """What turns each source's power into that at the mean element."""

    def scrambled(self) -> float:
        """The odds that the phases are arbitrary, and match directions only by chance.

        Arbitrary phases are uniform on a torus. A source's lie round its manifold, with Gaussian errors.
        Several sources vouch for the errors that they share, so then only the scatter counts.
        """
        fitted, (K, M), manifold = self._fitted, self._heard.shape, self._fitted.model.family.manifold
        freedom = M - 1 - fitted.model.angles // max(K, 1)
        if not 0 < K < M or freedom < 1 or not fitted.array_in_doubt:
            return 0.0
        term = (
            "phase" if K == 1 and fitted.variances[ROWS["phase"]] > fitted.variances[SCATTER] else "scatter"
        )
        odds, (_, size, shape), (norms, slopes, _) = (
            priors.SCRAMBLED[term],
            priors.PRIORS[term],
            fitted.squared_norms,
        )
        for k, errors in enumerate(self._errors if K == 1 else _errors(fitted.wavefronts, fitted.steered[0])):
            variance = sum(error.imag**2 for error in errors) / freedom + 1e-12
            ratio = math.sqrt(variance) / size
            sized = ratio**shape * math.exp(-ratio) / math.gamma(shape) * math.sqrt(math.pi / freedom)
            turns = manifold.span * math.sqrt(slopes[k] / norms[k] * M) / (2 * math.pi)
            covered = turns**2 / (4 * math.pi) if fitted.model.angles > K else turns
            odds *= covered * math.sqrt(M) * (math.e * variance / (2 * math.pi)) ** (freedom / 2) / sized
        return odds

    def deaf(self) -> list[int]:
        """The channels that hold noise but hardly any of the sources."""
        fitted = self._fitted
        signal = np.dot(fitted.powers, self._heard)
        levels = sorted(signal.tolist())
        if levels[0] >= _DEAF * levels[len(levels) // 2]:  # as usual, and the rest is slow
            return []
        snr = signal / np.maximum(fitted.noise_powers, 1e-30)
        receivers = np.exp(self._values.get("receivers", 0.0))
        heard = snr / (np.dot(fitted.powers, np.abs(fitted.nominal / receivers) ** 2) + 1e-30)
        weak = [values < _DEAF * np.median(values) for values in (snr, signal, heard)]
        return list(np.flatnonzero(np.all(weak, axis=0) & (snr < _CLEAR_SNR)).tolist())

    def fit(self, noise_declared: bool) -> Fit:
        fitted, sample, values, model = self._fitted, self._fitted.sample, self._values, self._fitted.model
        causes = [_WIDENED] * bool(noise_declared and model.rings)
        receivers = float(np.std(values["receivers"], ddof=1)) if "receivers" in values else 0.0
        gain_db, phase_deg, coupling_db = _NEPER_DB * receivers or None, None, None
        judged = (
            not sample.scarce and model.family.size > 2
        )  # two elements of unequal gain fit any covariance
        if judged and fitted.misfit > max(_POOR_MISFIT, 1 + 10 / model.freedom):
            of_array, overstated = [_NOISE], sample.stated * fitted.variances[SAMPLING]
            if model.sources:
                gain, phase_deg = self._sizes()
                gain_db, of_array = _NEPER_DB * math.hypot(gain, receivers), self._of_array(gain, phase_deg)
            # Too few independent snapshots explain a misfit as large as the factor that they are short by.
            first = fitted.misfit < 1.1 * overstated
            causes += [_SAMPLING] * first + of_array + [_SAMPLING] * (not first and overstated > _POOR_MISFIT)
        if (
            "coupling" in values
            and (strength := Coupling.strength(values["coupling"])) > priors.LEAST_COUPLING
        ):
            coupling_db = _NEPER_DB * math.log(strength)
        misfit = fitted.misfit if sample.counted and judged else None
        return Fit(misfit, not causes, gain_db, phase_deg, causes=tuple(causes[:3]), coupling_db=coupling_db)

    def _sizes(self) -> tuple[float, float]:
        """The rms errors at one element: of gain in nepers, and of phase in degrees."""
        fitted, M, gain, phase, total = self._fitted, self._fitted.model.family.size, 0.0, 0.0, 0.0
        for k, (errors, nominal) in enumerate(zip(self._errors, fitted.nominal.tolist(), strict=True)):
            mean, level = sum(errors).real / M, fitted.powers[k] * self.gains[k]
            for error, element in zip(errors, nominal, strict=True):
                weight = level * abs(element) ** 2
                gain += weight * (error.real - mean) ** 2
                phase += weight * error.imag**2
                total += weight / M
        return math.sqrt(gain / total / (M - 1)), math.degrees(math.sqrt(phase / total / max(M - 2, 1)))

    @cached_property
    def _errors(self) -> list[list[complex]]:
        return _errors(self._fitted.wavefronts, self._fitted.nominal)

    def _of_array(self, gain: float, phase_deg: float) -> list[str]:
        """One wavefront cannot tell the channels' errors from its echoes, so then both are named."""
        variances, model = self._fitted.variances, self._fitted.model
        calibration = unequal_channels(_NEPER_DB * gain, phase_deg)
        shared = variances[ROWS["phase"]] + variances[ROWS["gain"]] > variances[SCATTER]
        if calibration is None or (model.sources > 1 and not shared):
            return [_RESPONSE, _GEOMETRY]
        if phase_deg > _DRIFT_DEG:
            return [calibration, _ORDER, *[_RESPONSE] * (model.sources == 1)]
        if model.sources > 1:
            return [calibration, _GEOMETRY]
        return [_RESPONSE, calibration] if "coupling" in model.terms else [calibration, _RESPONSE]


def _errors(received: Complexes, modelled: Complexes) -> list[list[complex]]:
    """For each wavefront, the log of each element's ratio, once their common phase is taken away."""
    errors = []
    for one, other in zip(received, modelled, strict=True):
        common = cmath.rect(1, cmath.phase(np.vdot(one, other)))
        errors.append([cmath.log(ratio * common + 1e-9) for ratio in (one / other).tolist()])
    return errors
