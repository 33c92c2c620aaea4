"""The results as Markdown, and their places in the manual."""

import re
from collections.abc import Iterable, Sequence

from benchmarks.accuracy.paper.experiments import Point, Sweep
from benchmarks.accuracy.paper.scoring import Score, pooled


def sweep_table(swept: str, sweep: Sweep) -> str:
    scores = next(iter(sweep.values())).scores
    rows = []
    for value, point in sweep.items():
        bound, wider = (pooled(point.bound_deg(uncorrelated)) for uncorrelated in (True, False))
        cells = (_cell(score, bound) for score in point.scores.values())
        rows.append([f"{value:,}", _degrees(bound), _degrees(wider), *cells])
    caption = (
        "RMSE in degrees over both sources, its ratio to the first bound, and in bold the failures out of "
        f"{next(iter(scores.values())).trials} trials."
    )
    return _table(caption, [swept, "Bound, uncorrelated", "Bound, any correlation", *scores], rows)


def coherent_table(point: Point) -> str:
    bound = pooled(point.bound_deg(uncorrelated=False))
    biases = (f"Bias at {angle:g}" for angle in point.scene.angles_deg)
    rows = [
        [
            name,
            *(f"{bias:+.2f}" for bias in score.bias_deg),
            _degrees(pooled(score.rmse_deg)),
            f"{pooled(score.rmse_deg) / bound:.2f}x",
            f"{score.failures} of {score.trials}",
        ]
        for name, score in point.scores.items()
    ]
    caption = f"In degrees. The bound over both sources is {_degrees(bound)}."
    return _table(caption, ["Method", *biases, "RMSE", "To the bound", "Failures"], rows)


def with_tables(page: str, tables: dict[str, str]) -> str:
    """`page` with each table between its `<!-- table: NAME -->` and `<!-- end -->` lines."""
    for name, table in tables.items():
        start, end = f"<!-- table: {name} -->", "<!-- end -->"
        place = re.search(f"{re.escape(start)}((?:(?!<!--).)*){end}", page, re.DOTALL)
        if place is None:
            raise ValueError(f"no place for a table; add the lines {start} and {end}")
        page = f"{page[: place.start(1)]}\n{table}\n\n{page[place.end(1) :]}"
    return page


def _cell(score: Score, bound_deg: float) -> str:
    rmse = pooled(score.rmse_deg)
    ratio = rmse / bound_deg
    failures = f" **{score.failures}**" if score.failures else ""
    return f"{_degrees(rmse)} ({ratio:.{2 if ratio < 10 else 0}f}x){failures}"


def _degrees(value: float) -> str:
    return f"{value:#.3g}"


def _table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))
    return "\n".join([caption, "", *lines])
