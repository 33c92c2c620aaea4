"""Saying how well the data fit the array as declared, and what to check if they do not."""

import math

import numpy as np

from doastream.estimation.auto import priors
from doastream.estimation.auto.fitted import Fitted
from doastream.estimation.auto.priors import ROWS, SAMPLING, SCATTER
from doastream.estimation.auto.scans import power
from doastream.estimation.phrases import Topic, unequal_channels
from doastream.estimation.result import Fit
from doastream.model.coupling import Coupling
from doastream.model.types import Bools, Complexes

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
        self._fitted, self._values, self._received = fitted, fitted.model.unpack(fitted.x), fitted.wavefronts
        errors = np.exp(self._values.get("gain", 0) + 1j * self._values.get("phase", np.zeros(len(fitted.W))))
        if (known := fitted.sample.known) and fitted.model.sources:
            errors /= np.exp(
                known.values["gain"] - self._values.get("receivers", 0) + 1j * known.values["phase"]
            )
        self._modelled = fitted.steered[0] / errors[:, None]
        """The wavefronts with no error of the channels and no scatter."""
        amplitudes = np.sqrt(power(self._received) / len(errors))
        self.P: Complexes = fitted.P * amplitudes * amplitudes[:, None]
        """The sources' covariance at the mean element."""

    def scrambled(self) -> float:
        """The odds that the phases are arbitrary, and match directions only by chance.

        Arbitrary phases are uniform on a torus. A source's lie round its manifold, with Gaussian errors.
        Several sources vouch for the errors that they share, so then only the scatter counts.
        """
        fitted, (M, K), manifold = self._fitted, self._received.shape, self._fitted.model.family.manifold
        freedom = M - 1 - fitted.model.angles // max(K, 1)
        if not 0 < K < M or freedom < 1 or not fitted.array_in_doubt:
            return 0.0
        term = (
            "phase" if K == 1 and fitted.variances[ROWS["phase"]] > fitted.variances[SCATTER] else "scatter"
        )
        errors = _errors(self._received, self._modelled if K == 1 else fitted.steered[0]).imag
        variances, (_, size, shape) = (errors**2).sum(axis=0) / freedom + 1e-12, priors.PRIORS[term]
        ratios = np.sqrt(variances) / size
        sized = ratios**shape * np.exp(-ratios) / math.gamma(shape) * math.sqrt(math.pi / freedom)
        length = manifold.span * np.sqrt(power(fitted.steered[1]) / power(fitted.steered[0]) * M)
        turns = length / (2 * math.pi)
        covered = turns**2 / (4 * math.pi) if fitted.model.angles > K else turns
        chance = covered * math.sqrt(M) * (math.e * variances / (2 * math.pi)) ** (freedom / 2)
        return priors.SCRAMBLED[term] * float(np.prod(chance / sized))

    def deaf(self) -> Bools:
        """The channels that hold noise but hardly any of the sources."""
        powers = self._fitted.P.diagonal().real
        signal = np.abs(self._received) ** 2 @ powers
        if min(levels := signal.tolist()) >= _DEAF * max(levels):  # as usual, and the medians are slow
            return np.zeros(len(levels), dtype=bool)
        snr = signal / np.maximum(self._fitted.W.diagonal().real, 1e-30)
        receivers = np.exp(self._values.get("receivers", np.zeros(len(snr))))[:, None]
        heard = snr / (np.abs(self._modelled / receivers) ** 2 @ powers + 1e-30)
        weak = [values < _DEAF * np.median(values) for values in (snr, signal, heard)]
        return np.asarray(np.all(weak, axis=0) & (snr < _CLEAR_SNR))

    def fit(self, noise_declared: bool) -> Fit:
        fitted, sample, values, model = self._fitted, self._fitted.sample, self._values, self._fitted.model
        causes = [_WIDENED] * bool(noise_declared and model.rings)
        receivers = float(np.std(values["receivers"], ddof=1)) if "receivers" in values else 0.0
        gain_db, phase_deg, coupling_db = _NEPER_DB * receivers or None, None, None
        judged = (
            not sample.scarce and model.family.size > 2
        )  # two elements of unequal gain fit any covariance
        if judged and fitted.misfit > max(_POOR_MISFIT, 1 + 10 / model.freedom):
            of_array, overstated = [_NOISE], sample.stated * fitted.variances.item(SAMPLING)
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
        errors, M = _errors(self._received, self._modelled), len(self._received)
        weights = np.abs(self._modelled) ** 2 * self.P.diagonal().real
        weights *= M / weights.sum()
        gain = np.vdot(weights, (errors.real - errors.real.sum(axis=0) / M) ** 2) / (M - 1)
        phase = np.vdot(weights, errors.imag**2) / max(M - 2, 1)
        return math.sqrt(gain), math.degrees(math.sqrt(phase))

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


def _errors(received: Complexes, modelled: Complexes) -> Complexes:
    """The log of each element's ratio, once each wavefront's common phase is taken away."""
    common = np.exp(1j * np.angle((modelled.conj() * received).sum(axis=0)))
    return np.asarray(np.log(received / (modelled * common) + 1e-9))
