"""A result's spectrum and sources on Matplotlib's axes. It is given as `Result.to_dict` makes it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from doastream.errors import SetupError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOOR_DB = -60.0


def draw(result: Mapping[str, Any], axes: "Axes | None", line: Mapping[str, Any]) -> "Axes":
    if axes is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise SetupError("plot needs Matplotlib; install it with pip install 'doastream[plot]'") from None
        axes = pyplot.figure(layout="constrained").add_subplot()
    scale = np.pi / 180 if axes.name == "polar" else 1.0
    angles_deg, power = (np.array(result["spectrum"][name], float) for name in ("angles_deg", "power"))
    peak = np.nanmax(power, initial=0.0) or 1.0
    level_db = 10 * np.log10(np.maximum(power / peak, 10 ** (_FLOOR_DB / 10)))
    # A sector across 0 degrees is reported from 0 to 360, and its two ends must not be joined.
    wraps = np.flatnonzero(np.diff(angles_deg) < 0) + 1
    x, y = (np.insert(values, wraps, np.nan) for values in (scale * angles_deg, level_db))
    (curve,) = axes.plot(x, y, **{"label": result["method"], **line})
    for source in result["sources"]:
        angle, std, colour = (
            scale * source["angle_deg"],
            scale * (source["std_deg"] or 0.0),
            curve.get_color(),
        )
        is_direct = source["echo_of"] is None and not source["guess"]
        fill = "full" if is_direct else "none"
        axes.errorbar(angle, 2.0, xerr=std or None, marker="v", fillstyle=fill, color=colour, capsize=3)
        if source["frequency_hz"]:
            label = f"{source['frequency_hz'] / 1e6:.9g} MHz"
            axes.text(angle, 0.0, label, rotation=90, va="top", ha="right", fontsize="small")
    if axes.name != "polar":
        axes.set(xlabel="angle (degrees)", ylabel="spectrum (dB under its peak)")
    axes.grid(alpha=0.3)
    axes.legend()
    return axes
