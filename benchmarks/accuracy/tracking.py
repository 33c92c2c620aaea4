"""Identity switches, lag, and raw against smoothed error on the simulator's `moving` scenario.

Each seed is one 30 s period: two crossings and one pause. The truth is each source's direction at the
window's newest sample, because that is the time a result is served for.
"""

import argparse
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from doastream import Estimator, Source
from doastream.tracking.tracker import Tracker
from doastream_sim.loader import load_scenario
from doastream_sim.scenario import Scenario

DURATION_S = 30.0
FRAME_SNAPSHOTS = 200
# Closer than this, nobody can say which estimate is which source, so identities are judged on either side.
APART_DEG = 5.0
CASES = (("auto", 20.0), ("auto", 2.3), ("socp", 20.0), ("music", 20.0))

Results = Iterable[tuple[float, tuple[Source, ...]]]


def estimates(scenario: Scenario, method: str, update_hz: float, seed: int) -> Iterator[tuple]:
    """The time and the sources of each window that the service would solve."""
    estimator = Estimator(scenario.array, scenario.wavelength_m, scenario.noise, method)
    window = deque(maxlen=scenario.window // FRAME_SNAPSHOTS)
    frame_s = FRAME_SNAPSHOTS / scenario.rate_hz
    hop = round(1 / (update_hz * frame_s))
    for n, frame in enumerate(islice(scenario.frames(FRAME_SNAPSHOTS, seed), round(DURATION_S / frame_s)), 1):
        window.append(frame)
        if len(window) == window.maxlen and n % hop == 0:
            x = np.concatenate(window).astype(complex)
            yield n * frame_s, estimator.estimate(x.T @ x.conj() / len(x), len(x)).sources


@dataclass
class Score:
    switches: int = 0
    missed: int = 0
    rows: list[tuple] = field(default_factory=list)
    """Whether the sources were apart, the true rate, and the raw, smoothed and rate errors."""

    def add_run(self, scenario: Scenario, results: Results) -> None:
        tracker, ids = Tracker(scenario.array, scenario.wavelength_m), {}
        window_s = scenario.window / scenario.rate_hz
        for time_s, sources in results:
            tracks = tracker.update(sources, time_s, window_s)
            on = [s for s in scenario.sources if s.is_on([time_s - window_s, time_s]).all()]
            truth = np.array([s.angle_at(time_s) for s in on])
            apart = len(on) < 2 or np.diff(np.sort(truth)).min() > APART_DEG
            raw = np.array([source.angle_deg for source in sources])
            smoothed = np.array([track.smoothed_deg for track in tracks])
            self.missed += apart * max(len(on) - len(sources), 0)
            for k, n in zip(*linear_sum_assignment((truth[:, None] - raw) ** 2), strict=True):
                if apart:
                    self.switches += ids.get(on[k], tracks[n].track_id) != tracks[n].track_id
                    ids[on[k]] = tracks[n].track_id
                if tracks[n].rate_deg_s is None:
                    continue
                rate = float(on[k].angle_at(time_s + 5e-4) - on[k].angle_at(time_s - 5e-4)) / 1e-3
                # In a crossing, each angle is measured from the source that it is nearest to.
                errors = [min(a - truth, key=abs) for a in (raw[n], smoothed[n])]
                self.rows.append((apart, rate, *errors, tracks[n].rate_deg_s - rate))

    def cells(self) -> list[str]:
        rows = np.array(self.rows)
        apart, close = rows[rows[:, 0] == 1, 1:], rows[rows[:, 0] == 0, 1:]
        rate = apart[:, 0]
        lags_ms = -1e3 * rate @ apart[:, 1:3] / (rate @ rate)  # the delay that best explains the errors
        rms, close_rms = (np.sqrt(np.mean(part[:, 1:] ** 2, axis=0)) for part in (apart, close))
        return [
            str(self.switches),
            str(self.missed),
            f"{lags_ms[0]:.0f} / {lags_ms[1]:.0f}",
            f"{rms[0]:.3f} / {rms[1]:.3f}",
            f"{close_rms[0]:.2f} / {close_rms[1]:.2f}",
            f"{rms[2]:.2f}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    scenario = load_scenario("moving")
    print(f"{args.seeds} seeds, each with two crossings and one pause. Pairs are raw / smoothed.\n")
    print(
        "| Method | Results/s | Identity switches | Missed | Lag, ms | RMSE apart, deg "
        "| RMSE crossing, deg | Rate RMSE, deg/s |\n" + "|---" * 8 + "|"
    )
    for method, update_hz in CASES:
        score = Score()
        for seed in tqdm(range(args.seeds), desc=method, leave=False, disable=None):
            score.add_run(scenario, estimates(scenario, method, update_hz, seed))
        print(f"| `{method}` | {update_hz:g} | {' | '.join(score.cells())} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
