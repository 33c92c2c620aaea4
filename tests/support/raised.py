"""Arrays with height, and sources above the plane, built from time delays."""

import numpy as np

PANEL = np.array([[0, 0.45 * y, 0.45 * z] for z in range(4) for y in range(4)])
"""Upright, and facing +x."""
MAST = np.array([[0, 0, 0.45 * z] for z in range(6)])
RING = np.array([[0.4 * np.cos(turn), 0.4 * np.sin(turn), 0] for turn in np.arange(5) * 0.4 * np.pi])


def phases(positions_m, azimuth_deg, elevation_deg=0.0):
    """(M,), at a wavelength of 1 m."""
    a, e = np.radians([azimuth_deg, elevation_deg])
    far_point_m = 1e7 * np.array([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])
    return np.exp(-2j * np.pi * (np.linalg.norm(far_point_m - positions_m, axis=1) % 1))


def heard(vector, count=500, seed=0):
    """(count, M) samples of one source with this response, at 20 dB."""
    white = np.random.default_rng(seed).standard_normal((count, len(vector) + 1, 2)) @ [1, 1j] / np.sqrt(2)
    return (white[:, :1] * vector + 0.1 * white[:, 1:]).astype(np.complex64)
