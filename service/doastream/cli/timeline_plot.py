"""A picture of directions over time, in bounded memory."""

import io
import math
import warnings
from pathlib import Path

from doastream.errors import SetupError
from doastream.logs import printable
from doastream.offline.timeline import TimedEstimate

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_POINTS = 20_000
_SHOWN_DB = 30


class TimelinePlot:
    def __init__(self, title: str) -> None:
        try:
            from matplotlib.figure import Figure
        except ImportError:
            raise SetupError(
                "--plot needs matplotlib; install it with pip install 'doastream[plot]'"
            ) from None
        self._figure = Figure(figsize=(9, 4.5), dpi=130, layout="constrained")
        self._title = printable(title)[-90:]
        self._points: list[tuple[int, float, float, float, float | None, bool, float]] = []
        self._seen, self._stride = 0, 1
        self._end, self._is_timed = 1.0, True

    def add(self, moment: TimedEstimate) -> None:
        self._is_timed = moment.elapsed_s is not None
        self._end = moment.elapsed_s or moment.snapshot
        if detected := moment.estimate.detected:  # only these count, so that thinning spares rare bursts
            if not self._seen % self._stride:
                self._points += [
                    (
                        self._seen,
                        self._end,
                        s["angle_deg"],
                        s["power_db"],
                        s["elevation_deg"],
                        s["echo_of"] is not None,
                        s["spread_deg"] or 0.0,
                    )
                    for s in detected
                ]
            self._seen += 1
        if len(self._points) > _MOST_POINTS:
            self._stride *= 2
            self._points = [point for point in self._points if not point[0] % self._stride]

    def drawn(self, name: str, sector_deg: tuple[float, float]) -> bytes:
        ratios = [2, 1] if any(point[4] is not None for point in self._points) else [1]
        panels = self._figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
        axes, (low, high) = panels[0], sector_deg
        if low < 0 or high > 360:  # angles are reported from 0 to 360
            low, high = 0, 360
        if self._points:
            weakest_first = sorted(self._points, key=lambda point: point[3])
            _, at, angles_deg, power_db, elevations_deg, is_echo, spreads_deg = zip(
                *weakest_first, strict=True
            )
            least_db = max(min(power_db[0], power_db[-1] - 3), power_db[-1] - _SHOWN_DB)
            sizes = [2 if echo else 12 for echo in is_echo]
            if any(spreads_deg):
                axes.errorbar(at, angles_deg, spreads_deg, fmt="none", color="0.8", zorder=0, label="spread")
            dots = axes.scatter(at, angles_deg, c=power_db, s=sizes, vmin=least_db, cmap="viridis_r")
            if any(is_echo):
                axes.scatter([], [], s=2, color="0.3", label="echo")
            if any(is_echo) or any(spreads_deg):
                axes.legend(loc="upper right")
            for lower in panels[1:]:
                ys = [math.nan if each is None else each for each in elevations_deg]
                lower.scatter(at, ys, c=power_db, s=sizes, vmin=least_db, cmap="viridis_r", clip_on=False)
                lower.set(ylim=(-90 if any(y < 0 for y in ys) else 0, 90), ylabel="elevation (degrees)")
                lower.grid(alpha=0.3)
            self._figure.colorbar(dots, ax=panels, label="power (dB)")
        else:
            axes.text(0.5, 0.5, "no source was found", ha="center", transform=axes.transAxes)
        axes.set(xlim=(0, 1.01 * self._end), ylim=(low, high), ylabel="angle (degrees)")
        panels[-1].set_xlabel("time (s)" if self._is_timed else "snapshot")
        axes.set_title(self._title, parse_math=False)
        axes.grid(alpha=0.3)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the title is a file name, in any script
            self._figure.savefig(file := io.BytesIO(), format=Path(name).suffix[1:].lower())
        return file.getvalue()
