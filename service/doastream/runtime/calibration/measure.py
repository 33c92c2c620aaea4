"""From what was heard to a calibration.

It is refused below 0 dB of SNR or 100 snapshots, with a residual (about a second source's level) above
-17 dB, or with a phase uncertain by over 1 degree. An array too small to show a residual needs 13 dB.
A band is refused too: one phase cannot describe a delay, and a room's echoes would be saved as the array's.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from doastream.errors import InputError, SetupError
from doastream.estimation.alignment.gains import element_response, phase_error_deg
from doastream.estimation.alignment.posterior import likeliest_model
from doastream.estimation.alignment.reference_source import ReferenceSource, check_elevation
from doastream.estimation.alignment.wavefront import Wavefront, wavefront
from doastream.formats.arrays.calibration import CalibrationTable
from doastream.model.types import Bools
from doastream.runtime.observation import Observation, Observed
from doastream.runtime.phrases import channel_names, in_words
from doastream.settings.processing import Settings


def check_reference(settings: Settings, elevation_deg: float | None) -> None:
    """SetupError for what cannot be calibrated, before anything is heard."""
    check_elevation(settings.geometry, elevation_deg)
    if settings.band is not None:
        raise SetupError(
            "a calibration is one gain and phase per channel, which cannot describe a whole --band: a delay "
            "turns each frequency differently, and a room's echoes would be saved as the microphones' own. "
            "Microphones on one sound card need none; run `doastream check` instead"
        )


def calibrate(
    observation: Observation, angle_deg: float | None, elevation_deg: float | None = None
) -> tuple[CalibrationTable, float, str | None]:
    """Also the phases' standard error in degrees, and any reason not to use it.

    No angle means a splitter. InputError refuses.
    """
    settings, heard = observation.settings, observation.heard()
    front = reference_front(observation, heard)
    unreached = front.unreached(heard.snapshots)
    refuse_channels(observation.channels, unreached, "the reference does not reach {}; check the cables")
    wavelength_m = None if heard.wavelengths_m is None else float(heard.wavelengths_m[0])
    ideal, doubt = np.ones(settings.geometry.size, complex), None
    if angle_deg is not None:
        wavelength_m = known_wavelength_m(heard)
        response = settings.response_at(wavelength_m)
        reference = ReferenceSource(settings.geometry, angle_deg, elevation_deg, response)
        ideal, doubt = reference.nominal(wavelength_m), _doubt(reference, wavelength_m, front)
    calibration = CalibrationTable(
        element_response(front, ideal, observation.support, heard.snapshots),
        channels=observation.channels,
        swap_iq=settings.swap_iq,
        angle_deg=angle_deg,
        frequency_hz=heard.frequency_hz,
        wavelength_m=wavelength_m,
        date=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        residual_db=round(front.residual_db, 1),
    )
    return calibration, phase_error_deg(front, heard.snapshots), doubt


def reference_front(observation: Observation, heard: Observed) -> Wavefront:
    """InputError if a channel is dead or clipped."""
    refuse_channels(observation.channels, observation.levels.dead(), "dead: {}; check the cables")
    refuse_channels(
        observation.channels, observation.clipped(), "clipped: {}; turn the reference or the gain down"
    )
    return wavefront(heard.covariances[0], observation.support)


def refuse_channels(channels: Sequence[int], faulty: Bools, fault: str) -> None:
    if faulty.any():
        raise InputError(f"cannot calibrate: {fault.format(channel_names(channels, faulty))}")


def known_wavelength_m(heard: Observed) -> float:
    if heard.wavelengths_m is None:
        raise InputError("the input does not state its frequency; give --wavelength or --frequency")
    return float(heard.wavelengths_m[0])


def _doubt(reference: ReferenceSource, wavelength_m: float, front: Wavefront) -> str | None:
    """What changes with direction would be saved as the channels' own."""
    if (found := likeliest_model(reference, wavelength_m, front.response)) is None:
        return None
    remedy = (
        "If the source is raised, give --elevation"
        if found.coupling_db is None
        else "`auto` fits coupling with no calibration; use --splitter for the receiver, or --angles"
    )
    return f"the channels look matched already, given {in_words(found)}, which varies by angle. {remedy}"
