"""What an estimate returns."""

from dataclasses import dataclass

from doastream.model.types import Complexes, Floats
from doastream.solvers.status import SolverStatus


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


@dataclass(frozen=True, slots=True, eq=False)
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
