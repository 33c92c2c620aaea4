"""What an estimate returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from doastream.estimation.plot import draw
from doastream.estimation.table import bad_fit, table
from doastream.model.types import Complexes, Floats
from doastream.solvers.status import SolverStatus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WIDEST_STD_DEG = 180.0
"""An unbounded error bar is written as "anywhere", because null would read as "this method gives none"."""


@dataclass(frozen=True, slots=True)
class Source:
    angle_deg: float
    power_db: float
    """10 log10 of the source's power at one element, in the covariance's own units."""
    std_deg: float | None = None
    """The angle's standard error. Only `auto` gives one, and only if it is told the snapshot count."""
    snr_db: float | None = None
    """The source's power over the mean noise power at one element."""
    elevation_deg: float | None = None
    """Up from the x-y plane. None on a line, and from the methods that search one angle."""
    elevation_std_deg: float | None = None
    spread_deg: float | None = None
    """The standard deviation, in angle, of a source that is not a point."""
    echo_of: int | None = None
    """The index in `sources` of the stronger source that this one is a coherent copy of."""
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    """The signal that it was heard on. A covariance does not tell, so an `Estimator` leaves both None."""
    guess: bool = False
    """Whether it is listed only because `sources` asked for so many."""
    bearing_deg: float | None = None
    mirror_bearing_deg: float | None = None
    track_id: int | None = None
    smoothed_deg: float | None = None
    smoothed_bearing_deg: float | None = None
    smoothed_elevation_deg: float | None = None
    rate_deg_s: float | None = None
    signal_id: int | None = None
    """These eight are as in /doa. They come only from `doastream.estimate` and `stream`."""

    def to_dict(self) -> dict[str, Any]:
        """As /doa lists it."""
        return {
            "angle_deg": _finite(self.angle_deg),
            "power_db": _finite(self.power_db),
            "std_deg": _bounded(self.std_deg),
            "snr_db": _finite(self.snr_db),
            "bearing_deg": self.bearing_deg,
            "mirror_bearing_deg": self.mirror_bearing_deg,
            "track_id": self.track_id,
            "smoothed_deg": self.smoothed_deg,
            "smoothed_bearing_deg": self.smoothed_bearing_deg,
            "rate_deg_s": self.rate_deg_s,
            "elevation_deg": _finite(self.elevation_deg),
            "elevation_std_deg": _bounded(self.elevation_std_deg),
            "smoothed_elevation_deg": self.smoothed_elevation_deg,
            "spread_deg": _finite(self.spread_deg),
            "echo_of": None if self.echo_of is None else int(self.echo_of),
            "frequency_hz": self.frequency_hz,
            "bandwidth_hz": self.bandwidth_hz,
            "signal_id": self.signal_id,
            "guess": bool(self.guess),
        }


@dataclass(frozen=True, slots=True, eq=False)
class Spectrum:
    angles_deg: Floats
    power: Floats
    """Linear, in the covariance's own units."""


@dataclass(frozen=True, slots=True)
class Fit:
    """How well the data fit the declared array and noise."""

    misfit: float | None
    """What the declared model leaves unexplained, over what sampling would leave: about 1 if the model
    is right. None if the snapshots are too few, or their count is not given."""
    good: bool
    gain_error_db: float | None = None
    """The rms error of the elements' gains, if the data show one."""
    phase_error_deg: float | None = None
    dead_channels: tuple[int, ...] = ()
    causes: tuple[str, ...] = ()
    """For a fit that is not good, what to check, likeliest first."""
    coupling_db: float | None = None
    """If the elements are coupled, the level at which one hears its nearest neighbour, such as -12."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "good": bool(self.good),
            "misfit": _finite(self.misfit),
            "gain_error_db": _finite(self.gain_error_db),
            "phase_error_deg": _finite(self.phase_error_deg),
            "coupling_db": _finite(self.coupling_db),
            "dead_channels": [int(channel) for channel in self.dead_channels],
            "causes": list(self.causes),
        }


@dataclass(frozen=True, slots=True, eq=False)
class Learnt:
    """What a stream has shown of the array, on top of any calibration or response that is in use."""

    directions: int
    """The different scenes' sources that it rests on."""
    gains: Complexes
    """(M,): what each channel multiplies a wave by. Their logarithms have a mean of zero."""
    gain_std_db: Floats
    phase_std_deg: Floats
    coupling: Complexes | None
    """(M, M): the matrix that mixes the elements before those gains; None if no coupling shows."""
    coupling_db: float | None
    angle_std_deg: float
    """The error that what is still unknown gives a direction, rms over those heard."""
    in_use: bool
    """False while the scenes allow quite different arrays."""
    advice: str
    """In plain words, what would help; or that nothing is needed."""
    changes: int = 0
    """How often the array was seen to change, and was forgotten."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "directions": int(self.directions),
            "in_use": bool(self.in_use),
            "angle_std_deg": round(float(np.fmin(self.angle_std_deg, 180)), 4),
            "gain_db": (20 * np.log10(np.abs(self.gains))).round(3).tolist(),
            "gain_std_db": self.gain_std_db.round(3).tolist(),
            "phase_deg": np.angle(self.gains, deg=True).round(3).tolist(),
            "phase_std_deg": np.fmin(self.phase_std_deg, 180).round(3).tolist(),
            "coupling_db": None if self.coupling_db is None else round(float(self.coupling_db), 1),
            "changes": int(self.changes),
            "advice": self.advice,
        }


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Result:
    sources: tuple[Source, ...]
    """Strongest first."""
    spectrum: Spectrum
    method: str
    snapshots: float | None
    solver: SolverStatus | None = None
    """How the convex program ended; None for the methods that have none."""
    notes: tuple[str, ...] = ()
    """Sentences on anything that limits this result, such as a solve that did not converge."""
    noise_covariance: Complexes | None = None
    """(M, M), in the covariance's own units."""
    correlation: Complexes | None = None
    """(K, K) correlation coefficients between `sources`; None where the method does not estimate them."""
    fit: Fit | None = None
    """None if no model was fitted: a baseline or one of the paper's programs was given the count."""
    noise_model: str | None = None
    """The noise that was chosen: a support, then any background, as in "band:1" or "diagonal+isotropic"."""
    context: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    """From `estimate` and `stream`: the rest of /doa, such as `signals` and the pose, and `learnt`."""

    def to_dict(self) -> dict[str, Any]:
        """Ready for `json.dumps`, with the names that /doa and /spectrum use. None stands for NaN."""
        return {
            **self.context,
            "detail": "; ".join(self.notes) or None,
            "method": self.method,
            "snapshots": self.snapshots if isinstance(self.snapshots, int) else _finite(self.snapshots),
            "converged": self.solver and bool(self.solver.converged),
            "truncated": self.solver is not None and bool(self.solver.truncated),
            "fit": self.fit and self.fit.to_dict(),
            "noise_model": self.noise_model,
            "sources": [source.to_dict() for source in self.sources],
            "correlation": correlation_dict(self.correlation),
            "spectrum": {
                "angles_deg": self.spectrum.angles_deg.round(9).tolist(),
                "power": [_finite(power) for power in self.spectrum.power.tolist()],
            },
        }

    def plot(self, ax: "Axes | None" = None, **line: Any) -> "Axes":
        """The spectrum in dB under its peak, with the sources marked. `line` goes to `Axes.plot`."""
        return draw(self.to_dict(), ax, line)

    def __repr__(self) -> str:
        values = self.to_dict()
        notes = [*self.notes, *([bad_fit(values["fit"])] if self.fit and not self.fit.good else [])]
        return "\n".join([table(values, first=("track_id", "frequency_hz")), *(f"Note: {n}" for n in notes)])


@dataclass(frozen=True, slots=True, eq=False, repr=False, kw_only=True)
class Moment(Result):
    """One result of a stream."""

    time_s: float
    """The end of its window: from the start of the recording, or from a feed's first frame."""

    def to_dict(self) -> dict[str, Any]:
        return {"time_s": self.time_s, **Result.to_dict(self)}

    def __repr__(self) -> str:
        return f"At {self.time_s:.3f} s: {Result.__repr__(self)}"


def correlation_dict(matrix: Complexes | None) -> dict[str, list[list[float]]] | None:
    rows: list[list[complex]] = [] if matrix is None else matrix.tolist()
    if matrix is None or not math.isfinite(abs(sum(map(sum, rows)))):
        return None
    return {
        "magnitude": [[min(round(abs(c), 6), 1.0) for c in row] for row in rows],
        "phase_deg": [[round(math.degrees(math.atan2(c.imag, c.real)), 4) for c in row] for row in rows],
    }


def _bounded(std_deg: float | None) -> float | None:
    if std_deg is None:
        return None
    return float(std_deg) if std_deg < WIDEST_STD_DEG else WIDEST_STD_DEG


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
