"""The two files that KrakenSDR's map apps and DF-Aggregator poll. See docs/guide/map-apps.md.

Both give the direction relative to the array, with the heading beside it. They disagree on its sense:
DOA_value.html counts clockwise, and doa.xml counter-clockwise, as `angle_deg` does.

The spectrum has one lobe for each source, as wide as its error bar, with the heading's.
Confidence is its peak over its mean in
dB, divided by 1 + (std_deg / 10)^2 and, if the fit is bad, by 1 + log10(misfit). CONF is 100 times that.
The level is power_db, and PWR is 100 more.
"""

import math
import re
import time
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from doastream.api.schemas import problems
from doastream.api.service import Service
from doastream.api.signals import Filter, Wanted
from doastream.model.array import Array
from doastream.model.pose import Pose
from doastream.model.types import Floats
from doastream.runtime.messages import Estimate, Health
from doastream.settings.processing import Settings

_LEVEL_FLOOR_DB = -100.0
_SPECTRUM_RANGE_DB = 40.0
# The spectrum has one value per degree, so no lobe can be narrower.
_NARROWEST_DEG = 1.0
# An error bar this wide halves the confidence, and so does a misfit of 10.
_HALF_TRUST_DEG = 10.0
_UNKNOWN_MISFIT = 10.0
# In the XML, 0 means that there is no source.
_LEAST_CONFIDENCE_DB = 0.01
_NOWHERE = Pose()


class MapReading(NamedTuple):
    """What both files say. The defaults are those of no direction."""

    time_ms: int
    frequency_hz: float
    angle_deg: float = 0.0
    level_db: float = _LEVEL_FLOOR_DB
    snr_db: float = 0.0
    age_ms: int = 0
    solve_ms: int = 0
    spectrum_db: Floats | None = None
    trust: float = 1.0
    pose: Pose = _NOWHERE

    @property
    def confidence_db(self) -> float:
        """Kraken's measure: the spectrum's peak over its mean, scaled by the trust."""
        if self.spectrum_db is None:
            return 0.0
        peak_db = float(self.spectrum_db.max() - 10 * np.log10(np.mean(10 ** (self.spectrum_db / 10))))
        return max(self.trust * peak_db, _LEAST_CONFIDENCE_DB)


class _XmlResponse(Response):
    media_type = "application/xml"


def router(service: Service) -> APIRouter:
    routes = APIRouter(tags=["map apps"])

    @routes.get("/DOA_value.html", response_class=PlainTextResponse, responses=problems(422))
    async def doa_value(wanted: Wanted) -> Response:
        """A line of KrakenSDR's CSV for each signal's strongest source, clockwise. Empty if there is none."""
        lines = (csv_line(reading, service.settings) for reading in _readings(service, wanted))
        return PlainTextResponse("".join(lines))

    @routes.get("/doa.xml", response_class=_XmlResponse, responses=problems(422))
    async def doa_xml(wanted: Wanted) -> Response:
        """The strongest source as KrakenSDR's XML, counter-clockwise. `CONF` is 0 if there is none."""
        strongest = max(_readings(service, wanted), key=lambda reading: reading.level_db)
        document = xml_document(strongest, service.settings, service.hub.latest.health)
        return _XmlResponse(document)

    return routes


def csv_line(reading: MapReading, settings: Settings) -> str:
    if reading.spectrum_db is None:
        return ""
    latitude, longitude, heading = (value or 0.0 for value in reading.pose[:3])
    fields = [
        reading.time_ms,
        _degrees(-reading.angle_deg),
        f"{reading.confidence_db:.2f}",
        f"{reading.level_db:.1f}",
        round(reading.frequency_hz),
        _shape(settings.geometry),
        reading.age_ms,
        re.sub(r"[^\w .-]|^-", "_", _station(settings)),  # the format has no quoting
        *(latitude, longitude, heading, heading),
        *("GPS", "R", "R", "R", "R"),
        *(f"{value:.2f}" for value in reading.spectrum_db),
    ]
    return ", ".join(map(str, fields)) + " \n"


def xml_document(reading: MapReading, settings: Settings, health: Health) -> str:
    """Always complete: DF-Aggregator gives up on a receiver after one document that it cannot read."""
    location = {
        "LATITUDE": reading.pose.latitude_deg or 0.0,
        "LONGITUDE": reading.pose.longitude_deg or 0.0,
        "HEADING": reading.pose.heading_deg or 0.0,
        "SPEED": reading.pose.speed_m_s or 0,
    }
    data = {
        "STATION_ID": _station(settings),
        "TIME": reading.time_ms,
        "GPS_TIME": 0,
        "FREQUENCY": round(reading.frequency_hz / 1e6, 6),
        "LOCATION": location,
        "DOA": _degrees(reading.angle_deg),
        "PWR": f"{reading.level_db - _LEVEL_FLOOR_DB:.1f}",
        "CONF": int(100 * reading.confidence_db),
        "LATENCY": reading.age_ms,
        "PROCESSING_TIME": reading.solve_ms,
        "ADC_OVERDRIVE": sum(1 << channel for channel in health.clipped),
        "NUM_CORRELATED_SOURCES": 0,
        "SNR_DB": f"{reading.snr_db:.1f}",
    }
    return ElementTree.tostring(_element("DATA", data), encoding="unicode")


def trust(std_deg: float | None, fit: dict[str, Any] | None) -> float:
    """From 1 down to 0. A lobe alone stays tall over its mean even when it is tens of degrees wide."""
    doubt = 1 + ((std_deg or 0.0) / _HALF_TRUST_DEG) ** 2
    if fit is not None and not fit["good"]:
        doubt *= 1 + math.log10(max(fit["misfit"] or _UNKNOWN_MISFIT, 1))
    return 1 / doubt


def lobes_db(estimate: Estimate, array: Array, heading_std_deg: float = 0.0) -> Floats:
    """For each degree, the highest of one lobe per source, as wide as its error bar.

    The apps triangulate with this shape, so it shows what is known of the direction, mirror included.
    """
    lobes = [
        (angle, s["power_db"] - lower, s["std_deg"] or 0.0)
        for s in estimate.direct
        # The image is 1 dB lower, so that the peak agrees with the stated direction.
        for lower, angle in enumerate(
            (s["angle_deg"], array.mirror_angle_deg(s["angle_deg"], s["elevation_deg"]))
        )
        if angle is not None
    ]
    angle, power, std = np.array(lobes).T[:, :, None]
    std = np.hypot(std, heading_std_deg)
    off = ((np.arange(360) - angle + 180) % 360 - 180) / np.maximum(std, _NARROWEST_DEG)
    level = (power - 5 * np.log10(np.e) * off**2).max(axis=0)
    return np.asarray(level - max(level.min(), level.max() - _SPECTRUM_RANGE_DB)).clip(0)


def _readings(service: Service, wanted: Filter | None) -> list[MapReading]:
    """One for each signal that has a direction, or else one that has none."""
    hub, settings = service.hub, service.settings
    outcome, wavelength_m = hub.latest.outcome, hub.latest.health.wavelength_m
    tuned_hz = settings.wave_speed / wavelength_m if wavelength_m else 0.0
    # Stations are paired by equal frequencies, and no two would measure quite the same.
    named_hz = wanted.low_hz if wanted and wanted.low_hz == wanted.high_hz else None
    readings = []
    if outcome and (estimate := outcome.estimate) and hub.verdict().state == "ok" and settings.has_azimuth:
        estimate = wanted.applied_to(estimate)[0] if wanted else estimate
        parts = [
            (named_hz or signal.frequency_hz, signal.age_s, signal.estimate) for signal in estimate.signals
        ]
        readings = [
            _reading(part, frequency_hz, outcome.time - age_s, (hub.age_s() or 0.0) + age_s, settings)
            for frequency_hz, age_s, part in sorted(parts, key=lambda p: p[0]) or [(tuned_hz, 0.0, estimate)]
            if part.direct and _is_mappable(part.pose)
        ]
    return readings or [MapReading(round(time.time() * 1e3), named_hz or tuned_hz, pose=hub.pose())]


def _is_mappable(pose: Pose | None) -> bool:
    """The formats cannot say that a GPS has lost its fix or heading, and the apps would believe the zeros."""
    return pose is None or pose.is_whole or not pose.is_live


def _reading(
    estimate: Estimate, frequency_hz: float, time_s: float, age_s: float, settings: Settings
) -> MapReading:
    strongest, pose = estimate.direct[0], estimate.pose or settings.fixed_pose
    heading_std_deg = pose.heading_std_deg or 0.0
    return MapReading(
        round(time_s * 1e3),
        frequency_hz,
        strongest["angle_deg"],
        max(strongest["power_db"], _LEVEL_FLOOR_DB),
        strongest["snr_db"] or 0.0,
        round(age_s * 1e3),
        round(estimate.solve_ms),
        lobes_db(estimate, settings.geometry, heading_std_deg),
        trust(math.hypot(strongest["std_deg"] or 0.0, heading_std_deg), estimate.fit),
        pose,
    )


def _degrees(angle_deg: float) -> str:
    return f"{round(angle_deg, 1) % 360:.1f}"


def _station(settings: Settings) -> str:
    return "".join(c if c.isprintable() else " " for c in settings.station_name or "NOCALL")


def _shape(array: Array) -> str:
    if not array.level:
        return "Custom"
    if array.axis_deg is not None:
        return "ULA"
    radii = np.linalg.norm(array.positions_m - array.positions_m.mean(axis=0), axis=1)
    return "UCA" if np.allclose(radii, radii[0], rtol=0.01, atol=0) else "Custom"


def _element(tag: str, content: object) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    if isinstance(content, dict):
        element.extend(_element(name, value) for name, value in content.items())
    else:
        element.text = str(content)
    return element
