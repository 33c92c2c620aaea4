"""The three figures. Colours are Okabe and Ito's, and every curve also has a marker of its own."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.accuracy.paper import readers
from benchmarks.accuracy.paper.experiments import Point, Sweep
from benchmarks.accuracy.paper.scoring import Score
from doastream.model.types import Floats

_STYLES = {
    readers.SOCP_ON_GRID: ("#E69F00", "s"),
    readers.SOCP: ("#D55E00", "D"),
    readers.TWO_STEP_ON_GRID: ("#56B4E9", "P"),
    readers.TWO_STEP: ("#56B4E9", "X"),
    readers.AUTO: ("#0072B2", "o"),
    readers.MUSIC: ("#CC79A7", "^"),
    readers.ROOT_MUSIC: ("#009E73", "v"),
    readers.SMOOTHED_MUSIC: ("#009E73", "<"),
}
_GRID_FLOOR_DEG = 0.05
_BIN_DEG = 0.25
_MARGIN_DEG = 4.75


def draw_sweep(sweep: Sweep, title: str, swept: str, scale: str, path: Path) -> None:
    """Each source's RMSE, and under it the failures that are part of that RMSE."""
    figure = Figure((10, 6.4), layout="constrained")
    axes = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=(3, 1))
    for source, panel in enumerate(axes[0]):
        _draw_rmse(panel, sweep, source)
    failures, key = axes[1]
    _draw_failures(failures, sweep)
    failures.set(xlabel=swept, xscale=scale)
    axes[0, 0].set_ylabel("RMSE, all trials (degrees)")
    axes[0, 1].set_xlabel(swept)
    for panel in (*axes[0], failures):
        panel.grid(color="0.92")
        panel.tick_params(labelbottom=True)
    key.axis("off")
    key.legend(*axes[0, 0].get_legend_handles_labels(), loc="center", ncols=2, frameon=False, fontsize=9)
    figure.suptitle(title)
    _save(figure, path)


def draw_histograms(point: Point, title: str, path: Path) -> None:
    truth = point.scene.angles_deg
    # Bins are centred on the grid, so that no on-grid reading falls on an edge.
    edges = np.arange(truth[0] - _MARGIN_DEG, truth[-1] + _MARGIN_DEG + 1.5 * _BIN_DEG, _BIN_DEG)
    figure = Figure((10, 7.4), layout="constrained")
    axes = figure.subplots(len(point.scores), sharex=True, sharey=True)
    for panel, (name, score) in zip(axes, point.scores.items(), strict=True):
        _draw_histogram(panel, name, score, edges - _BIN_DEG / 2)
        for angle in truth:
            panel.axvline(angle, color="black", linestyle="--", linewidth=0.8)
    axes[-1].set(xlabel="Reported direction (degrees); dashed lines are the truth", xticks=edges[::10])
    figure.supylabel(f"Reports in each {_BIN_DEG:g} degrees", fontsize=10)
    figure.suptitle(title)
    _save(figure, path)


def _draw_rmse(panel: Axes, sweep: Sweep, source: int) -> None:
    points = list(sweep.values())
    for name in points[0].scores:
        _curve(panel, sweep, [point.scores[name].rmse_deg[source] for point in points], name)
    for uncorrelated, label, line in ((True, "uncorrelated", "-"), (False, "any correlation", "--")):
        bounds = [point.bound_deg(uncorrelated)[source] for point in points]
        panel.plot(list(sweep), bounds, line, color="black", linewidth=1, label=f"bound, {label}", zorder=3)
    panel.axhline(_GRID_FLOOR_DEG, color="0.4", linestyle=":", label=f"grid floor, {_GRID_FLOOR_DEG:g}°")
    panel.set(yscale="log", title=f"Source at {points[0].scene.angles_deg[source]:g}°")
    panel.yaxis.set_major_formatter("{x:g}")


def _draw_failures(panel: Axes, sweep: Sweep) -> None:
    for name in next(iter(sweep.values())).scores:
        scores = [point.scores[name] for point in sweep.values()]
        _curve(panel, sweep, [100 * score.failures / score.trials for score in scores], name)
    panel.set(ylabel="Not resolved (%)", ylim=(-8, 108))


def _curve(panel: Axes, sweep: Sweep, values: list[float], name: str) -> None:
    colour, marker = _STYLES[name]
    # The two readings of the SOCP often coincide, so one gets a marker that holds the other's.
    size, fill = (9, "none") if name == readers.SOCP_ON_GRID else (5, "full")
    panel.plot(list(sweep), values, color=colour, marker=marker, markersize=size, fillstyle=fill, label=name)


def _draw_histogram(panel: Axes, name: str, score: Score, edges_deg: Floats) -> None:
    counts, _, _ = panel.hist(score.reported_deg, edges_deg, color=_STYLES[name][0])
    label = f"{name}\n{score.failures} of {score.trials} not resolved"
    if outside := len(score.reported_deg) - int(counts.sum()):
        label += f"\n{outside} off this axis"
    panel.text(1.01, 0.5, label, transform=panel.transAxes, va="center", fontsize=10)
    panel.spines[["top", "right"]].set_visible(False)


def _save(figure: Figure, path: Path) -> None:
    """With a palette, which keeps the file small."""
    figure.set_dpi(110)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
