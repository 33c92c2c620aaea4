"""The picture of a `LayoutReport`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from doastream.errors import SetupError
from doastream.library.layout_metrics import LayoutMetrics, hertz
from doastream.model.aliasing import HIGH_LOBE, worst_ambiguity
from doastream.model.grid import Sector
from doastream.model.steering import steering_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def figure_of(layout: LayoutMetrics) -> Figure:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise SetupError("a plot needs matplotlib; install it with pip install 'doastream[plot]'") from None
    figure = Figure(figsize=(10, 7), dpi=120, layout="constrained")
    for draw, axes in zip((_elements, _bound, _band, _pattern), figure.subplots(2, 2).flat, strict=True):
        draw(axes, layout)
        axes.grid(alpha=0.3)
    return figure


def _elements(axes: Axes, layout: LayoutMetrics) -> None:
    x, y, _ = layout.array.frame_m.T
    axes.scatter(x, y)
    for k in range(0, len(x), math.ceil(len(x) / 16)):
        axes.annotate(str(k), (x[k], y[k]), xytext=(4, 4), textcoords="offset points")
    axes.set(title="The elements, from above", xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.15)
    axes.set_aspect("equal", "datalim")


def _bound(axes: Axes, layout: LayoutMetrics) -> None:
    for at in layout.at:
        axes.plot(at.angles_deg, at.bound_deg, label=hertz(at.frequency_hz))
    bounds = layout.at[0].bound_deg[np.isfinite(layout.at[0].bound_deg)]
    title = f"Cramér-Rao bound at {layout.snr_db:g} dB, {layout.snapshots:g} snapshots"
    axes.set(title=title, xlabel="angle (degrees)", ylabel="degrees", xlim=layout.sector_deg)
    axes.set_ylim(0, min(1.3 * bounds.max(), 4 * float(np.median(bounds))))
    axes.legend()


def _pattern(axes: Axes, layout: LayoutMetrics) -> None:
    at, (low, high) = layout.at[-1], layout.sector_deg
    angles = np.linspace(low, high, 3601)
    source = (low + high) / 2 if at.ambiguity is None else (at.ambiguity.angle_deg - low) % 360 + low
    steering = steering_of(layout.array, at.wavelength_m, layout.response)
    A = steering.at(np.radians(np.append(angles, source)), np.zeros(len(angles) + 1))
    A = A / np.linalg.norm(A, axis=0)
    axes.plot(angles, np.abs(A[:, -1].conj() @ A[:, :-1]), color=f"C{len(layout.at) - 1}")
    axes.plot(source, 1, "kv", label="source", clip_on=False)
    if at.ambiguity is not None:
        other, height = (at.ambiguity.other_deg - low) % 360 + low, at.ambiguity.height
        axes.plot(other, height, "o", color="C3", label=f"worst lobe, {height:.2f}", clip_on=False)
    axes.axhline(HIGH_LOBE, color="C3", linestyle=":")
    axes.set(title=f"Worst beam pattern at {hertz(at.frequency_hz)}", xlim=(low, high), ylim=(0, 1.05))
    axes.set(xlabel="angle (degrees)", ylabel="correlation")
    axes.legend(loc="lower right")


def _band(axes: Axes, layout: LayoutMetrics) -> None:
    from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

    array, sector = layout.array, Sector(*layout.sector_deg, cyclic=False)
    asked, speed = (
        [at.frequency_hz for at in layout.at],
        layout.at[0].frequency_hz * layout.at[0].wavelength_m,
    )
    marks = [*asked, *filter(math.isfinite, layout.usable_hz)]
    frequencies = np.geomspace(min(marks) / 1.5, max(marks) * 1.5, 40)
    lobes = (
        worst_ambiguity(steering_of(array, w), sector, array.aperture_m / w) for w in speed / frequencies
    )
    axes.plot(frequencies, [lobe.height if lobe else 0 for lobe in lobes], color="0.2")
    if layout.usable_hz[0] < layout.usable_hz[1]:
        top = min(layout.usable_hz[1], frequencies[-1])
        axes.axvspan(layout.usable_hz[0], top, color="C2", alpha=0.2, label="usable")
    for k, frequency in enumerate(asked):
        axes.axvline(frequency, color=f"C{k}", label=hertz(frequency))
    axes.axhline(HIGH_LOBE, color="C3", linestyle=":")
    axes.set(title="Worst lobe of ideal elements", xscale="log", xlim=frequencies[[0, -1]], ylim=(0, 1.05))
    axes.set(xlabel="frequency (Hz)", ylabel="correlation")
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="lower right")
