"""Rerun the paper's experiments, print the tables, and update docs/methods/accuracy.md and its figures."""

import argparse
import sys
from importlib.util import find_spec
from pathlib import Path

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.accuracy.paper import experiments as paper
from benchmarks.accuracy.paper import readers, tables
from benchmarks.accuracy.paper.experiments import Point, Sweep, run_point
from benchmarks.support import scenes
from benchmarks.support.outside import INSTALL_HINT

ROOT = Path(__file__).resolve().parents[3]
PAGE, FIGURES, DRAFTS = ROOT / "docs/methods/accuracy.md", ROOT / "docs/figures", ROOT / "build/reproduce"
# The manual tabulates these points, and its figures show them all.
PAGE_SNAPSHOTS, PAGE_SNRS_DB = (50, 100, 1000, 10_000, 100_000), (-10, -5, 0, 5, 20, 30)


def run(trials: int | None) -> tuple[Sweep, Sweep, Point]:
    many, few = trials or paper.SWEEP_TRIALS, trials or paper.COHERENT_TRIALS
    first, second = readers.first_experiment(scenes.paper()), readers.second_experiment(scenes.coherent())
    total = many * (len(paper.SNAPSHOTS) + len(paper.SNRS_DB)) + few
    with tqdm(desc="Against N", total=total, unit="trial", mininterval=1) as bar:
        by_snapshots = {N: run_point(scenes.paper(), N, first, many, bar.update) for N in paper.SNAPSHOTS}
        bar.set_description("Against SNR")
        by_snr = {
            snr_db: run_point(scenes.paper(snr_db), paper.SNR_SWEEP_SNAPSHOTS, first, many, bar.update)
            for snr_db in paper.SNRS_DB
        }
        bar.set_description("Coherent sources")
        coherent = run_point(scenes.coherent(), paper.COHERENT_SNAPSHOTS, second, few, bar.update)
    return by_snapshots, by_snr, coherent


def draw(by_snapshots: Sweep, by_snr: Sweep, coherent: Point, folder: Path) -> None:
    from benchmarks.accuracy.paper import figures  # after main() has checked for Matplotlib

    folder.mkdir(parents=True, exist_ok=True)
    title = "Two uncorrelated sources in correlated noise"
    figures.draw_sweep(by_snapshots, f"{title}, 0 dB", "Snapshots N", "log", folder / "rmse-snapshots.png")
    title += f", N = {paper.SNR_SWEEP_SNAPSHOTS}"
    figures.draw_sweep(by_snr, title, "SNR (dB)", "linear", folder / "rmse-snr.png")
    title = f"Two sources with correlation 0.99, -2.5 dB, N = {coherent.snapshots}"
    figures.draw_histograms(coherent, title, folder / "coherent-histogram.png")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy.paper", description=__doc__)
    parser.add_argument(
        "--trials",
        type=int,
        help=f"at each point, in place of the paper's {paper.SWEEP_TRIALS} and {paper.COHERENT_TRIALS}; "
        "the figures then go to build/reproduce and docs/ is left alone",
    )
    trials = parser.parse_args().trials
    if trials is not None and trials < 1:
        parser.error("--trials must be 1 or more")
    if find_spec("matplotlib") is None:
        sys.exit(f"matplotlib is missing; {INSTALL_HINT}")
    by_snapshots, by_snr, coherent = run(trials)
    results = {
        "snapshots": tables.sweep_table("N", by_snapshots),
        "snr": tables.sweep_table("SNR (dB)", by_snr),
        "coherent": tables.coherent_table(coherent),
    }
    print(*results.values(), sep="\n\n")
    folder = DRAFTS if trials else FIGURES
    draw(by_snapshots, by_snr, coherent, folder)
    print(f"\nDrew the figures in {folder}", file=sys.stderr)
    if not trials:
        results["snapshots"] = tables.sweep_table("N", {N: by_snapshots[N] for N in PAGE_SNAPSHOTS})
        results["snr"] = tables.sweep_table("SNR (dB)", {snr_db: by_snr[snr_db] for snr_db in PAGE_SNRS_DB})
        try:
            PAGE.write_text(tables.with_tables(PAGE.read_text("utf-8"), results), "utf-8")
        except (OSError, ValueError) as error:
            sys.exit(f"{PAGE} was not updated: {error}")
        print(f"Updated the tables in {PAGE}", file=sys.stderr)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
