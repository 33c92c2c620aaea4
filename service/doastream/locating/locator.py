"""Turns the stations' reports into emitters. It has no clock of its own."""

import numpy as np

from doastream.locating.geodesy import coordinates, on_surface, place
from doastream.locating.values import Fix, Report


class Locator:
    """Locates one emitter from each station's newest first bearing."""

    def __init__(
        self,
        *,
        heading_std_deg: float = 0.0,
        max_age_s: float = 5.0,
        history_s: float = 1800.0,
        max_range_m: float = 1e6,
    ) -> None:
        self.heading_std_deg = heading_std_deg
        self.max_age_s = max_age_s
        self.history_s = history_s
        self.max_range_m = max_range_m
        self._reports: dict[str, Report] = {}

    def add(self, report: Report) -> None:
        self._reports[report.station] = report

    def drop(self, station: str) -> None:
        self._reports.pop(station, None)

    def fixes(self, now_s: float) -> list[Fix]:
        heard = [r for r in self._reports.values() if r.bearings and now_s - r.time <= self.max_age_s]
        if len(heard) < 2:
            return []
        origin, axes = place([r.latitude_deg for r in heard], [r.longitude_deg for r in heard])
        angle = np.radians([r.bearings[0].bearing_deg for r in heard])[:, None]
        std = np.radians(np.hypot([r.bearings[0].std_deg or 3 for r in heard], self.heading_std_deg))
        ahead = np.sin(angle) * axes[:, 0] + np.cos(angle) * axes[:, 1]
        right = np.cos(angle) * axes[:, 0] - np.sin(angle) * axes[:, 1]
        point, reach = on_surface(origin.mean(axis=0)), np.ones(len(heard))
        for _ in range(5):
            J = right @ place(*coordinates(point))[1].T / (std * reach)[:, None]
            r = np.sum(right * (point - origin), axis=1) / (std * reach)
            point = on_surface(point - np.linalg.lstsq(J, r)[0] @ place(*coordinates(point))[1])
            reach = np.sum(ahead * (point - origin), axis=1)
            if reach.min() <= 0 or reach.max() > self.max_range_m:
                return []
        information, directions = np.linalg.eigh(J.T @ J)
        if information[0] <= 0:
            return []
        major, minor = np.sqrt(5.991 / information).tolist()
        latitude, longitude = map(float, coordinates(point))
        orientation = float(np.degrees(np.arctan2(*directions[:, 0])) % 180)
        names, time = tuple(sorted(r.station for r in heard)), max(r.time for r in heard)
        frequency = heard[0].bearings[0].frequency_hz
        return [Fix(1, time, latitude, longitude, major, minor, orientation, names, frequency)]
