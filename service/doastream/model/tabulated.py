"""A response table's departure from the ideal response, as a bicubic spline over the whole sphere."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doastream.model.array import Array
from doastream.model.resampling import departures
from doastream.model.response import Response
from doastream.model.types import Complexes, Floats, Indices

_POWERS = np.arange(4.0)
# Row k holds the coefficients of t^k in the four cubic B-splines that are not zero on a step.
_B_SPLINES = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_DERIVATIVE = np.diag([1.0, 2.0, 3.0], 1)


class Departure:
    """The factor that turns ideal steering vectors into the table's. Beyond its elevations it is held."""

    def __init__(self, response: Response, array: Array, wavelength_m: float) -> None:
        nodes = departures(response, array, wavelength_m)
        elevations = np.radians([0.0] if response.elevation_deg is None else response.elevation_deg)
        self._steps, self._per_radian = len(nodes), len(nodes) / (2 * np.pi)
        # Above and below are alike to a level array, so a table for one serves for the other.
        self._side = (
            0.0 if not array.level or elevations[0] < 0 < elevations[-1] else np.sign(elevations.sum())
        )
        self._elevations, self._starts = elevations, np.concatenate([elevations[:1], elevations])
        self._pieces = pieces = _pieces(elevations, _b_spline_coefficients(nodes))
        # (pieces, steps, 16, M): four B-splines by four powers of elevation, as a view.
        flat = pieces.reshape(len(pieces), -1, array.size)
        self._patches = sliding_window_view(flat, 16, axis=1)[:, ::4].swapaxes(2, 3)
        # From the 16 products of powers to the weights of a patch, for the value and for each slope.
        value, slope = _B_SPLINES, _DERIVATIVE @ _B_SPLINES * self._per_radian
        same = np.eye(4)
        self._weights = np.hstack([np.kron(value, same), np.kron(slope, same), np.kron(value, _DERIVATIVE)])

    def spline(self, elements: Indices | slice) -> tuple[object, ...]:
        """For these elements, in the order that compiled/fit/covariance.h reads."""
        pieces = np.ascontiguousarray(self._pieces[..., elements])
        return pieces, self._elevations, len(self._elevations), self._steps, int(self._side)

    def at(self, azimuth: Floats, elevation: Floats) -> Complexes:
        """(M, K)."""
        products, patches, _ = self._locate(azimuth, elevation)
        return np.asarray(((products @ self._weights[:, :16])[:, None] @ patches).view(complex)[:, 0].T)

    def with_slopes(self, azimuth: Floats, elevation: Floats) -> Complexes:
        """(3, M, K): the value, and its derivatives by azimuth and by elevation."""
        products, patches, sense = self._locate(azimuth, elevation)
        found = ((products @ self._weights).reshape(-1, 3, 16) @ patches).view(complex).transpose(1, 2, 0)
        if sense is not None:
            found[2] *= sense
        return np.asarray(found)

    def _locate(self, azimuth: Floats, elevation: Floats) -> tuple[Floats, Floats, Floats | None]:
        """The products of powers, the patches as real numbers, and -1 where the table is read downwards."""
        sense = None
        if np.shape(elevation) != azimuth.shape:
            azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
        if np.count_nonzero(np.abs(elevation) > np.pi / 2):  # a search may step over a pole
            sense = np.copysign(1.0, np.cos(elevation))
            azimuth, elevation = azimuth + np.pi * (sense < 0), np.arcsin(np.sin(elevation))
        if self._side and np.count_nonzero(beyond := elevation * self._side < 0):
            flip = np.where(beyond, -1.0, 1.0)
            elevation, sense = elevation * flip, flip if sense is None else sense * flip
        step, along = np.divmod(azimuth * self._per_radian, 1.0)
        piece = self._elevations.searchsorted(elevation, "right")
        up = elevation - self._starts[piece]
        products = (along[:, None] ** _POWERS)[:, :, None] * (up[:, None] ** _POWERS)[:, None]
        patches = self._patches[piece, step.astype(np.intp) % self._steps]
        return products.reshape(-1, 16), np.ascontiguousarray(patches).view(float), sense


def _b_spline_coefficients(nodes: Complexes) -> Complexes:
    """Of the periodic cubic spline through `nodes`, padded so that every step has its four in a row."""
    blur = (2 + np.cos(2 * np.pi * np.fft.fftfreq(len(nodes)))) / 3
    coefficients = np.fft.ifft(np.fft.fft(nodes, axis=0) / blur[:, None, None], axis=0)
    return np.concatenate([coefficients[-1:], coefficients, coefficients[:2]])


def _pieces(elevations: Floats, nodes: Complexes) -> Complexes:
    """(elevations + 1, azimuths, 4, M): a cubic between each two elevations, and a constant at each end."""
    pieces = np.zeros((len(elevations) + 1, len(nodes), 4, nodes.shape[-1]), complex)
    pieces[0, :, 0], pieces[-1, :, 0] = nodes[:, 0], nodes[:, -1]
    if len(elevations) > 1:
        from scipy.interpolate import CubicSpline  # slow to load, and seldom needed

        pieces[1:-1] = CubicSpline(elevations, nodes, axis=1).c[::-1].transpose(1, 2, 0, 3)
    return pieces
