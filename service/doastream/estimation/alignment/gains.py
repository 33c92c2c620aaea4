"""Each element's gain and phase, from one source whose ideal response is known."""

import math

import numpy as np

from doastream.errors import InputError
from doastream.estimation.alignment.wavefront import Wavefront
from doastream.model.types import Bools, Complexes

MIN_SNAPSHOTS = 100
# A second source at this level can turn a phase by about a degree.
MAX_RESIDUAL_DB = -17.0
MAX_PHASE_ERROR_DEG = 1.0
_LEAST_SNR_DB = 0.0
# With no more element pairs than elements, any covariance fits. Only the power then shows a second source.
_LEAST_UNCHECKED_SNR_DB = 13.0


def element_response(front: Wavefront, ideal: Complexes, support: Bools, snapshots: float) -> Complexes:
    """With a mean gain of 0 dB, and element 0 at phase 0. InputError unless one source dominates."""
    check_dominant(front, support, snapshots)
    if (error_deg := phase_error_deg(front, snapshots)) > MAX_PHASE_ERROR_DEG:
        raise InputError(
            f"noise leaves a phase uncertain by {error_deg:.1f} degrees, and at most "
            f"{MAX_PHASE_ERROR_DEG:g} will do; listen for longer, or turn the reference up"
        )
    response = front.response / ideal
    return np.asarray(response / np.exp(np.log(np.abs(response)).mean() + 1j * np.angle(response[0])))


def check_dominant(
    front: Wavefront, support: Bools, snapshots: float, max_residual_db: float = MAX_RESIDUAL_DB
) -> None:
    """InputError unless the wavefront is that of one clear source."""
    if snapshots < MIN_SNAPSHOTS:
        raise InputError(
            f"{snapshots:.0f} snapshots are too few to calibrate from; give at least {MIN_SNAPSHOTS}"
        )
    checked = np.count_nonzero(~support) // 2 > len(support)
    least_snr_db = _LEAST_SNR_DB if checked else _LEAST_UNCHECKED_SNR_DB
    if front.snr_db < least_snr_db:
        raise InputError(
            f"there is no single dominant source: the strongest has an SNR of {front.snr_db:.0f} dB, and "
            f"{least_snr_db:g} dB is needed; turn the reference up, or pick it with --offset and --bandwidth"
        )
    if front.residual_db > max_residual_db:
        raise InputError(
            f"there is no single dominant source: the residual is {front.residual_db:.0f} dB, and at most "
            f"{max_residual_db:g} dB will do; silence other sources, pick the reference with --offset and "
            "--bandwidth, declare correlated noise with --noise, or check that the channels share one clock"
        )


def phase_error_deg(front: Wavefront, snapshots: float) -> float:
    """The standard error that noise leaves in the weakest element's phase."""
    share = float(np.clip(front.share.min(), 1e-10, 1))
    return math.degrees(math.sqrt((1 - share) / share / (2 * snapshots)))
