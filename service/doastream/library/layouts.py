"""How good an array would be, before it is built. See docs/guide/layout.md."""

from __future__ import annotations

import math
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from doastream.errors import SetupError
from doastream.estimation.setup import Setup
from doastream.library.keywords import settings_of
from doastream.library.layout_metrics import LayoutAt, LayoutMetrics, hertz
from doastream.model.aliasing import HIGH_LOBE, worst_ambiguity
from doastream.model.array import SPEED_OF_LIGHT_M_S, Array, positive
from doastream.model.bound import cramer_rao_bound
from doastream.model.response import Response

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT_VERSION = 1
_ANGLES = 180
# The usable band's top is sought up to this aperture, in wavelengths.
_WIDEST = 100.0


class LayoutReport(LayoutMetrics):
    """What `layout` returns. It prints as its verdict."""

    def to_dict(self) -> dict[str, Any]:
        """Ready for json.dumps, with null for infinity."""
        return {
            "version": REPORT_VERSION,
            "snr_db": self.snr_db,
            "snapshots": self.snapshots,
            "at": [each.to_dict() for each in self.at],
            "usable_hz": [end if end < math.inf else None for end in self.usable_hz],
            "verdict": list(self.verdict),
        }

    def plot(self) -> Figure:
        """The elements, the bound, the worst beam pattern and the band."""
        from doastream.library.layout_plot import figure_of

        return figure_of(self)

    def __repr__(self) -> str:
        return "\n".join(self.verdict)


def layout(
    array: Array | str | Path,
    frequency_hz: float | tuple[float, float] | None = None,
    *,
    wavelength_m: float | None = None,
    wave_speed_m_s: float = SPEED_OF_LIGHT_M_S,
    response: Response | str | Path | None = None,
    sector_deg: tuple[float, float] | None = None,
    snr_db: float = 10.0,
    snapshots: float = 500,
) -> LayoutReport:
    """Judges an array, or whatever `--array` takes, at a frequency, a (low, high) range or a wavelength."""
    settings = settings_of(array, {"response": response}, ())
    array, response = settings.geometry, settings.response_table
    speed = positive("wave_speed_m_s", wave_speed_m_s)
    if not (isinstance(snr_db, Real) and -60 <= snr_db <= 60):
        raise SetupError(f"the SNR is {snr_db!r}; give one from -60 to 60 dB")
    frequencies = _frequencies_hz(frequency_hz, wavelength_m, speed)
    if response is not None and len(frequencies) > 1:
        raise SetupError("a response holds at one frequency only; give that one in place of the range")
    setups = [Setup(array, speed / hz, "diagonal", None, sector_deg, None, response) for hz in frequencies]
    at = tuple(_at(setup, hz, snr_db, snapshots) for setup, hz in zip(setups, frequencies, strict=True))
    searched_deg = setups[0].sector.low_deg, setups[0].sector.high_deg
    longest_m, shortest_m = _usable_wavelengths_m(array, searched_deg)
    usable_hz = speed / longest_m, speed / shortest_m if shortest_m else math.inf
    low, high = (f"{longest_m:.3g} m", f"{shortest_m:.3g} m") if wavelength_m else map(hertz, usable_hz)
    if longest_m <= shortest_m:
        band = "No frequency suits it: it is ambiguous before it is large enough. Add elements."
    else:
        top = f"to {high}" if shortest_m else f"until it is at least {_WIDEST:g} wavelengths across"
        ideal = "With ideal elements it" if response else "It"
        band = f"{ideal} is usable from {'a wavelength of ' * bool(wavelength_m)}{low} {top}."
    verdict = [_overall(at), band]
    for each in at:
        name = f"a wavelength of {wavelength_m:g} m" if wavelength_m else hertz(each.frequency_hz)
        verdict.append(f"At {name}, {_figures(each, snr_db, snapshots)}")
    if len(at) > 1 and at[-1].warnings:
        verdict.append("Each frequency is judged alone. A source that fills the whole band aliases far less.")
    if array.mirror_deg is not None:
        verdict.append("It cannot tell its two sides apart, and is poor towards its ends.")
    if response and (warning := response.warning(array, at[0].wavelength_m)):
        verdict.append(f"Beware: {warning}.")
    return LayoutReport(
        array, response, searched_deg, float(snr_db), float(snapshots), at, usable_hz, tuple(verdict)
    )


def _frequencies_hz(frequency_hz: object, wavelength_m: float | None, speed: float) -> list[float]:
    if (frequency_hz is None) == (wavelength_m is None):
        raise SetupError("give a frequency, a range of them or a wavelength, and only one of those")
    if frequency_hz is None:
        return [speed / positive("wavelength_m", wavelength_m)]
    if not isinstance(frequency_hz, tuple | list | np.ndarray):
        return [positive("the frequency", frequency_hz)]
    ends = [positive("an end of the range", end) for end in frequency_hz]
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise SetupError("a range of frequencies has two ends; give the lower first")
    return ends


def _at(setup: Setup, frequency_hz: float, snr_db: float, snapshots: float) -> LayoutAt:
    array, wavelength_m, power = setup.array, setup.wavelength_m, 10 ** (snr_db / 10)
    angles = np.linspace(setup.sector.low_deg, setup.sector.high_deg, _ANGLES + 1)
    bounds = [
        cramer_rao_bound(array, wavelength_m, angle, power, 1, snapshots, response=setup.response)[0]
        for angle in angles
    ]
    ambiguity = worst_ambiguity(setup.model, setup.sector, array.aperture_m / wavelength_m)
    if setup.warnings and (ambiguity is None or ambiguity.height < HIGH_LOBE):  # it aliases at the very edge
        ambiguity = worst_ambiguity(setup.model, setup.sector, array.aperture_m / wavelength_m, edges=True)
    sensitivity = _phase_sensitivity(setup)
    return LayoutAt(
        wavelength_m, frequency_hz, angles, np.array(bounds), ambiguity, sensitivity, setup.warnings
    )


def _phase_sensitivity(setup: Setup) -> float:
    """Small phase errors p move a beam's peak by Re(d^H j diag(p) a) / |d|^2, for d = da/dangle across a."""
    angles = np.radians(np.linspace(setup.sector.low_deg, setup.sector.high_deg, _ANGLES + 1))
    A, D, _ = setup.model.with_slopes(angles, np.zeros(len(angles)))
    D = D - A * (A.conj() * D).sum(axis=0) / (np.abs(A) ** 2).sum(axis=0)
    moves = np.linalg.norm((D.conj() * A).imag, axis=0) + 1e-20
    return float(np.median(moves / ((np.abs(D) ** 2).sum(axis=0) + 1e-40)))


def _usable_wavelengths_m(array: Array, sector_deg: tuple[float, float]) -> tuple[float, float]:
    """The longest and the shortest, or 0 for that. A shorter wavelength keeps every lobe of a longer one."""
    step_deg = (sector_deg[1] - sector_deg[0]) / 4  # the grid is not used
    if sector_deg[1] > 360:
        sector_deg = sector_deg[0] - 360, sector_deg[1] - 360

    def setup(aperture: float) -> Setup:
        return Setup(array, array.aperture_m / aperture, "diagonal", None, sector_deg, step_deg)

    longest_m = array.aperture_m / _phase_sensitivity(setup(1.0))  # it grows as the wavelength does
    low, high = _WIDEST / 2**10, _WIDEST / 2**9
    while not setup(high).warnings:
        if high >= _WIDEST:
            return longest_m, 0.0
        low, high = high, 2 * high
    while high > low * 1.001:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if setup(middle).warnings else (middle, high)
    return longest_m, array.aperture_m / low


def _overall(at: tuple[LayoutAt, ...]) -> str:
    bottom, top = (" at the bottom of the range", " at the top of the range") if len(at) > 1 else ("", "")
    faults = []
    if at[-1].warnings:
        faults.append(
            f"This array is ambiguous{top}: however fine its bound, it can report a wholly wrong direction. "
            "Move the elements closer, add elements or narrow the sector."
        )
    if at[0].phase_sensitivity > 1:
        faults.append(f"This array is small{bottom}, so it magnifies phase errors. Calibrate it or widen it.")
    return " ".join(faults) or f"This array suits the {'range' if top else 'frequency'}."


def _figures(at: LayoutAt, snr_db: float, snapshots: float) -> str:
    best, median = at.bound_deg.min(), np.median(at.bound_deg)
    worst = at.bound_deg.max()
    bound = f"{median:.2g} degrees"
    if worst > 1.1 * best:
        bound += f" in the median and {best:.2g} at best" + f", {worst:.2g} at worst" * bool(worst < math.inf)
    lobe = "The beam has no second lobe."
    if (a := at.ambiguity) is not None:
        lobe = (
            f"The worst ambiguity is between {a.angle_deg:.0f} and {a.other_deg:.0f} degrees, a lobe of "
            f"{a.height:.2f} where 1 is identical."
        )
    return (
        f"the bound is {bound}, for {snr_db:g} dB and {snapshots:g} snapshots. Each degree of phase error "
        f"in the channels adds {at.phase_sensitivity:.2g} degrees. {lobe}"
    )
