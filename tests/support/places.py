"""Scenes for the locator's tests and benchmark. Their geometry is GeographicLib's, not the locator's."""

import math

import numpy as np
from geographiclib.geodesic import Geodesic

from doastream.locating import Bearing, Locator, Report

GLOBE = Geodesic.WGS84
HOME = (59.35, 18.07)


def go(start, bearing_deg, distance_m):
    end = GLOBE.Direct(*start, bearing_deg, distance_m)
    return end["lat2"], end["lon2"]


def at(east_m, north_m, centre=HOME):
    return go(centre, math.degrees(math.atan2(east_m, north_m)), math.hypot(east_m, north_m))


def bearing(start, end):
    return GLOBE.Inverse(*start, *end)["azi1"] % 360


def offset(start, end):
    """Metres east and north."""
    path = GLOBE.Inverse(*start, *end)
    angle = math.radians(path["azi1"])
    return path["s12"] * np.array([math.sin(angle), math.cos(angle)])


def error_m(fix, truth):
    return float(np.hypot(*offset((fix.latitude_deg, fix.longitude_deg), truth)))


def radii(fix, truth):
    """How far off the truth is, where the ellipse's edge is 1."""
    east, north = offset((fix.latitude_deg, fix.longitude_deg), truth)
    sin, cos = math.sin(math.radians(fix.orientation_deg)), math.cos(math.radians(fix.orientation_deg))
    return math.hypot(
        (east * sin + north * cos) / fix.semi_major_m, (east * cos - north * sin) / fix.semi_minor_m
    )


def bound_m(stations, std_deg, emitter):
    """The Cramer-Rao bound on the RMS error, from numerical derivatives."""
    moved = [go(emitter, 90, 1.0), go(emitter, 0, 1.0)]
    J = np.array(
        [[math.remainder(bearing(s, m) - bearing(s, emitter), 360) for m in moved] for s in stations]
    )
    J /= np.reshape(std_deg, (-1, 1))
    return math.sqrt(np.trace(np.linalg.inv(J.T @ J)))


def ring(rng, count, radius_m, centre=HOME):
    """Stations at uneven angles and distances round a centre."""
    angles = rng.uniform(0, 360) + (np.arange(count) + rng.uniform(-0.3, 0.3, count)) * 360 / count
    return [go(centre, angle, radius_m * rng.uniform(0.7, 1.3)) for angle in angles]


def within(rng, radius_m, centre=HOME):
    return go(centre, rng.uniform(0, 360), radius_m * math.sqrt(rng.uniform()))


def reports(stations, emitters, std_deg=1.0, rng=None, time=0.0, error_deg=0.0, frequencies=None):
    """One report from each station. Without `rng` the bearings are exact, but for `error_deg`."""
    stds, errors = np.broadcast_to(std_deg, len(stations)), np.broadcast_to(error_deg, len(stations))
    made = []
    for n, (station, std, error) in enumerate(zip(stations, stds.tolist(), errors.tolist(), strict=True)):
        heard = [
            Bearing(
                bearing(station, emitter) + error + (rng.normal(0, std) if rng else 0), std, None, frequency
            )
            for emitter, frequency in zip(emitters, frequencies or [None] * len(emitters), strict=True)
        ]
        made.append(Report(f"s{n}", time, *station, tuple(sorted(heard, key=lambda b: b.bearing_deg))))
    return made


def drive(rng, path, emitters, std_deg=2.0, bias_deg=0.0, memory=0.0, step_s=1.0, gps_m=3.0):
    """Reports along `path`, in metres east and north. Successive errors have the correlation `memory`."""
    errors, made = rng.normal(0, std_deg, len(emitters)), []
    for n, metres in enumerate(path):
        errors = memory * errors + math.sqrt(1 - memory**2) * rng.normal(0, std_deg, len(emitters))
        here = at(*metres)
        heard = [
            Bearing(bearing(here, e) + bias_deg + error, std_deg)
            for e, error in zip(emitters, errors, strict=True)
        ]
        made.append(Report("car", n * step_s, *at(*(metres + rng.normal(0, gps_m, 2))), tuple(heard)))
    return made


def road(start_m, end_m, count):
    return np.linspace(start_m, end_m, count)


def locate(made, **settings):
    locator = Locator(**settings)
    for report in made:
        locator.add(report)
    return locator.fixes(max(report.time for report in made))
