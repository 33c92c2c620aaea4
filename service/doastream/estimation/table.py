"""A result as text. It is given as plain values, under the names that /doa uses."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

_COLUMNS = (
    *("angle_deg", "std_deg", "elevation_deg", "elevation_std_deg"),
    *("bearing_deg", "mirror_bearing_deg", "power_db", "snr_db", "spread_deg"),
)
_NOTABLE_CORRELATION = 0.3
# A fit can be bad for other reasons, such as a dead channel. A lower misfit is then no evidence to quote.
_NOTABLE_MISFIT = 2.0


def table(result: Mapping[str, Any], unit: str = "snapshots", first: Sequence[str] = ()) -> str:
    """`first` names columns to put before the usual ones. A column without a value is left out."""
    sources, snapshots = result["sources"], result["snapshots"]
    guesses = sum(source["guess"] for source in sources)
    echoes = sum(source["echo_of"] is not None and not source["guess"] for source in sources)
    count = len(sources) - guesses - echoes
    found = f"{count or 'No'} source{'' if count == 1 else 's'}"
    for number, noun in ((echoes, "echo"), (guesses, "guess")):
        if number:
            found += f" and {number} {noun}{'' if number == 1 else 'es'}"
    lines = [
        found + ("" if snapshots is None else f" in {snapshots:.0f} {unit}") + f", by {result['method']}"
    ]
    if columns := [name for name in (*first, *_COLUMNS) if any(s[name] is not None for s in sources)]:
        lines.append("".join(f"  {name:>11}" for name in columns))
        lines += [
            "".join("  " + _cell(source[name]).rjust(max(len(name), 11)) for name in columns)
            + "  guess" * source["guess"]
            for source in sources
        ]
    return "\n".join([*lines, *_remarks(result)])


def bad_fit(fit: Mapping[str, Any]) -> str:
    is_high = (fit["misfit"] or 0) >= _NOTABLE_MISFIT
    misfit = f" (misfit {fit['misfit']:.1f}, where about 1 is expected)" if is_high else ""
    heading = f"the data do not fit the declared array and noise{misfit}. Likely causes:"
    return "\n  - ".join([heading, *fit["causes"]])


def _remarks(result: Mapping[str, Any]) -> Iterator[str]:
    sources = result["sources"]
    origins = [n if source["echo_of"] is None else source["echo_of"] for n, source in enumerate(sources)]
    for source in sources:
        if (n := source["echo_of"]) is not None and not source["guess"]:
            echo_deg, direct_deg = source["angle_deg"], sources[n]["angle_deg"]
            yield f"The one at {echo_deg:.2f} is an echo of the one at {direct_deg:.2f}"
    magnitude = result["correlation"]["magnitude"] if result["correlation"] else []
    for i, j in combinations(range(len(magnitude)), 2):
        if magnitude[i][j] >= _NOTABLE_CORRELATION and origins[i] != origins[j]:
            yield f"Sources {i + 1} and {j + 1} have a correlation of {magnitude[i][j]:.2f}"
    if (level_db := (result["fit"] or {}).get("coupling_db")) is not None:
        yield f"The elements are coupled: each hears its nearest neighbour at {level_db:.1f} dB"
    if result["noise_model"]:
        yield f"Noise model: {result['noise_model']}"


def _cell(value: float | None) -> str:
    if value is None or isinstance(value, int):
        return "-" if value is None else str(value)
    # A long recording's error bar must not round to a claim of no error at all.
    return f"{value:.2g}" if 0 < abs(value) < 0.01 else f"{value:.2f}"
