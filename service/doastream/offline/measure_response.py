"""From a source heard at several known angles to a response table."""

import math

import numpy as np

from doastream.errors import InputError
from doastream.estimation.alignment.cross_validation import CrossValidation, cross_validate
from doastream.estimation.alignment.gains import MAX_RESIDUAL_DB, check_dominant
from doastream.model.response import WAVELENGTH_TOLERANCE, Response
from doastream.model.types import Bools, Complexes
from doastream.runtime.calibration.measure import known_wavelength_m, reference_front, refuse_channels
from doastream.runtime.observation import Observation
from doastream.settings.processing import Settings

# A room's echoes are let through. At half the source's amplitude, the strongest wavefront is a mixture.
_MAX_ECHOES_DB = -6.0


class ResponseSweep:
    """Gathers one reading for each angle."""

    def __init__(self, settings: Settings, elevation_deg: float | None) -> None:
        self._settings, self._elevation_deg = settings, elevation_deg
        self._rows: dict[float, Complexes] = {}
        self._residuals_db: list[float] = []
        self._wavelength_m: float | None = None
        self._unreached: Bools = np.ones(settings.geometry.size, bool)

    def add(self, angle_deg: float, observation: Observation) -> None:
        """InputError refuses this reading, and keeps the others."""
        heard = observation.heard()
        front, wavelength_m = reference_front(observation, heard), known_wavelength_m(heard)
        check_dominant(front, observation.support, heard.snapshots, _MAX_ECHOES_DB)
        first_m = self._wavelength_m or wavelength_m
        if not math.isclose(first_m, wavelength_m, rel_tol=WAVELENGTH_TOLERANCE):
            raise InputError(
                f"the wavelength is {wavelength_m:.6g} m, and was {first_m:.6g} m at the first angle; "
                "measure every angle at one frequency"
            )
        self._wavelength_m = first_m
        # At one angle an element may stand in a null. That is part of its response.
        self._unreached &= front.unreached(heard.snapshots)
        turn = np.exp(-1j * np.angle(front.response[0]))
        self._rows[angle_deg] = front.response * turn / np.sqrt(np.mean(np.abs(front.response) ** 2))
        self._residuals_db.append(front.residual_db)

    @property
    def warning(self) -> str | None:
        """A sentence if some readings hold more than the source."""
        if not (loud_db := [level for level in self._residuals_db if level > MAX_RESIDUAL_DB]):
            return None
        return (
            f"{len(loud_db)} of the {len(self._residuals_db)} readings hold echoes or another source, at "
            f"{np.median(loud_db):.0f} dB and up to {max(loud_db):.0f} dB. Part of that is saved as the "
            "array's own, so the error bars will be wide; for a better table, measure away from walls"
        )

    def finish(self) -> tuple[Response, CrossValidation]:
        """The trial is in the order of the readings."""
        assert self._wavelength_m is not None
        settings, array = self._settings, self._settings.geometry
        refuse_channels(
            settings.element_channels,
            self._unreached,
            "the reference does not reach {} from any angle; check the cables",
        )
        azimuth_deg, rows = np.array(list(self._rows)), np.array(list(self._rows.values()))
        response = Response(
            azimuth_deg,
            rows if self._elevation_deg is None else rows[:, None],
            self._elevation_deg,
            wavelength_m=self._wavelength_m,
            positions_m=array.positions_m,
            error_db=round(float(np.median(self._residuals_db)), 1) if self.warning else None,
        )
        elevation_deg = self._elevation_deg or 0.0
        return response, cross_validate(
            array, self._wavelength_m, azimuth_deg, rows, elevation_deg, settings.sector
        )
