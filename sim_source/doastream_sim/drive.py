"""A car that drives round a route. Places are complex metres: north is real and east imaginary."""

import json
import math
import socket
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import SetupError
from doastream.model.types import Complexes, Floats

_STEP_S = 0.1
# Braking, starting and turning each take this long.
_MANOEUVRE_S = 5.0
_LONGEST_LAP_S = 86_400
_REPORT_S = 0.2
# Of WGS84.
_EQUATOR_M, _ECCENTRICITY_2 = 6_378_137.0, 0.00669438

_Frame = TypeVar("_Frame", bound=np.ndarray[Any, Any])


class Drive:
    def __init__(
        self, origin_deg: tuple[float, float], route_m: Sequence[complex], speed_m_s: float, stop_s: float
    ) -> None:
        """The route leads back to its start. A point that is given twice in a row is a stop."""
        self._origin_deg = origin_deg
        corners = np.array([*route_m, route_m[0]])
        lengths_m = np.abs(np.diff(corners))
        times_s = np.r_[0, np.where(lengths_m > 0, lengths_m / speed_m_s, stop_s).cumsum()]
        if not 2 * _MANOEUVRE_S <= lengths_m.sum() / speed_m_s <= times_s[-1] <= _LONGEST_LAP_S:
            raise SetupError(
                f"a lap must take from {2 * _MANOEUVRE_S:g} s to a day; change route_m or speed_m_s"
            )
        self._times_s = np.linspace(0, times_s[-1], round(times_s[-1] / _STEP_S) + 1)
        around_s = self._times_s[:, None] + np.linspace(-0.5, 0.5, 51) * _MANOEUVRE_S
        self._places_m = np.interp(around_s % times_s[-1], times_s, corners).mean(axis=1)
        self._velocities = np.gradient(self._places_m, self._times_s)
        is_rolling = np.abs(self._velocities) > 1e-6
        courses = np.unwrap(np.angle(self._velocities[is_rolling], deg=True), period=360)
        self._headings_deg = np.interp(self._times_s, self._times_s[is_rolling], courses)

    def angle_deg(self, place_m: complex, t_s: ArrayLike) -> Floats:
        """Of something that stands there, counter-clockwise from the car's nose."""
        bearing_deg = np.angle(place_m - self._at(self._places_m, t_s), deg=True)
        return np.asarray((self._at(self._headings_deg, t_s) - bearing_deg) % 360)

    def coordinates(self, place_m: complex) -> tuple[float, float]:
        latitude, longitude = self._origin_deg
        w = 1 - _ECCENTRICITY_2 * math.sin(math.radians(latitude)) ** 2
        north = place_m.real * w**1.5 / (_EQUATOR_M * (1 - _ECCENTRICITY_2))
        east = place_m.imag * w**0.5 / (_EQUATOR_M * math.cos(math.radians(latitude)))
        return latitude + math.degrees(north), math.remainder(longitude + math.degrees(east), 360)

    def report(self, t_s: float, rng: np.random.Generator) -> dict[str, object]:
        """As gpsd gives it, with a good receiver's errors, so that the course is noise at a stop."""
        noise = complex(*rng.standard_normal(2))
        latitude, longitude = self.coordinates(complex(self._at(self._places_m, t_s)) + noise)
        velocity = complex(self._at(self._velocities, t_s)) + 0.1 * noise
        motion = {"speed": abs(velocity), "track": float(np.angle(velocity, deg=True)) % 360}
        return {"class": "TPV", "mode": 3, "lat": latitude, "lon": longitude, **motion}

    def _at(self, values: Floats | Complexes, t_s: ArrayLike) -> Any:
        return np.interp(np.asarray(t_s, dtype=float) % self._times_s[-1], self._times_s, values)


def with_gpsd(frames: Iterable[_Frame], drive: Drive, rate_hz: float, port: int) -> Iterator[_Frame]:
    """Passes the frames on, and meanwhile tells clients on a loopback port where the car is, as gpsd does."""
    try:
        server = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise SetupError(f"cannot listen on port {port} ({error.strerror}); give --gpsd another") from None
    server.setblocking(False)
    clients: list[socket.socket] = []
    t_s, due_s, rng = 0.0, 0.0, np.random.default_rng(0)
    with server, ExitStack() as stack:
        for frame in frames:
            yield frame
            if (t_s := t_s + len(frame) / rate_hz) < due_s:
                continue
            with suppress(OSError):
                clients.append(stack.enter_context(server.accept()[0]))
            line, due_s = json.dumps(drive.report(t_s, rng)).encode() + b"\n", t_s + _REPORT_S
            for client in list(clients):
                try:
                    client.send(line, socket.MSG_DONTWAIT)
                except OSError:
                    clients.remove(client)
                    client.close()
