"""Draws the README's picture of `auto` beside MUSIC: python -m benchmarks.accuracy.beside_music FOLDER

FOLDER holds antennas/. The scenes are those of the manual's tables. `auto` has its defaults, and is told
neither the count nor the noise; MUSIC is told the count. In the first two, every window is cold and is drawn.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.accuracy import antennas, learning
from benchmarks.support import scenes
from benchmarks.support.trial import Music, Window, matched, p90
from doastream import Estimator
from doastream.model.types import Floats

OURS, MUSIC = "doastream", "MUSIC"
_STYLES: dict[str, dict[str, Any]] = {
    MUSIC: {"color": "#D55E00", "marker": "x", "linewidths": 0.9},
    OURS: {"color": "#0072B2"},
}
_SHOWN_DEG = 8.0

Readings = dict[str, list[Floats]]


def read(estimator: Estimator, windows: list[Window]) -> Readings:
    music, readings = Music(estimator.array, 1.0), Readings({MUSIC: [], OURS: []})
    for window in windows:
        estimator.reset()
        sources = estimator.estimate(window.R, window.snapshots).sources
        readings[OURS].append(np.array([source.angle_deg for source in sources]))
        readings[MUSIC].append(music(window.R, len(window.angles_deg)))
    return readings


def draw_noise(panel: Axes, count: int) -> None:
    """The reported directions in each window of the paper's first experiment."""
    scene, rng = scenes.paper(), np.random.default_rng(0)
    truth = scene.angles_deg
    windows = [Window(scene.draw(500, rng), 500, truth) for _ in range(count)]
    for name, found in read(Estimator(scene.array, 1.0), windows).items():
        resolved = [len(f) == 2 and all(matched(truth, f)[0] < np.ptp(truth) / 2) for f in found]
        angles = np.concatenate(found)
        outside = np.sum(np.abs(angles - truth.mean()) > _SHOWN_DEG)
        label = f"{name}: resolves both in {np.mean(resolved):.0%}"
        label += f" ({outside} readings off the scale)" * bool(outside)
        panel.scatter(
            np.repeat(range(count), list(map(len, found))), angles, 12, label=label, **_STYLES[name]
        )
    for angle in truth:
        panel.axhline(angle, color="0.2", linewidth=0.8, linestyle="--")
    panel.set(xlabel="Window", ylabel="Direction (°), truth dashed")
    panel.set_ylim(truth.mean() - _SHOWN_DEG, truth.mean() + _SHOWN_DEG)
    _caption(panel, "Correlated noise", "Simulated line of 10, two sources 3.9° apart, 0 dB")


def draw_ring(panel: Axes, folder: Path, count: int) -> None:
    """Each source's error against its true azimuth. A missed source is drawn 90 degrees off."""
    row = antennas.antenna(folder, "dipole_ring5", [10, 10])
    windows = list(row.windows(np.random.default_rng(0), count))
    truth = np.concatenate([window.angles_deg for window in windows])
    for name, found in read(row.estimator(), windows).items():
        errors = np.concatenate([matched(w.angles_deg, f)[0] for w, f in zip(windows, found, strict=True)])
        label = f"{name}: 90% of errors within {p90(errors.tolist()):.1f}°"
        panel.scatter(truth, errors, 12, label=label, **_STYLES[name])
    panel.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    panel.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    panel.set_ylim(0, 200)
    panel.set(xlabel="True azimuth (°)", ylabel="Error (°)", xticks=range(0, 361, 90))
    _caption(
        panel,
        "Coupled antennas, no calibration",
        "NEC model of a five-dipole ring, two sources, 10 dB",
    )


def draw_learning(panel: Axes, folder: Path, arrays: int) -> None:
    """Medians over many arrays, each with its own errors, as they hear one direction after another."""
    row = replace(learning.after(folder, "dipole_ring5", 9), scored_from=0)
    found = {name: np.median(each, axis=0) for name, each in learning.run(row, arrays).items()}
    heard, colour = np.arange(1, 11), _STYLES[OURS]["color"]
    panel.plot(heard, found["music"], "x-", color=_STYLES[MUSIC]["color"], label=f"{MUSIC}: median error")
    panel.fill_between(heard, 0, 1.96 * found["on"][:, 1], color=colour, alpha=0.2, linewidth=0)
    panel.plot(heard, found["on"][:, 0], "o-", color=colour, label=f"{OURS}: median error, and its 95% bar")
    panel.set(
        xlabel="Directions heard, none of them known", ylabel="Error (°)", yscale="log", ylim=(0.01, 20)
    )
    panel.set_yticks([0.01, 0.1, 1, 10], ["0.01", "0.1", "1", "10"])
    _caption(panel, "It calibrates itself", "The same ring, phases 10 to 20° off, one source, 20 dB")


def _caption(panel: Axes, title: str, scene: str) -> None:
    panel.set_title(title, loc="left", fontweight="bold", pad=20)
    panel.text(0, 1.025, scene, transform=panel.transAxes, fontsize=9.5, color="0.3")
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(
        loc="upper left", bbox_to_anchor=(-0.03, -0.17), frameon=False, reverse=True, markerscale=1.6
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--windows", type=int, default=150)
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[2] / "docs/figures/music.png")
    args = parser.parse_args()
    figure = Figure((14, 3.9), layout="constrained")
    noise, ring, learnt = figure.subplots(1, 3)
    draw_noise(noise, args.windows)
    draw_ring(ring, args.folder, args.windows)
    draw_learning(learnt, args.folder, args.windows // 3)
    figure.savefig(args.output, dpi=130)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
