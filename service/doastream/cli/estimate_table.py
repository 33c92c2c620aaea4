"""One estimate as `estimate` prints it."""

import textwrap
from itertools import combinations
from typing import Any

from doastream.runtime.messages import Estimate

_COLUMNS = (
    *("angle_deg", "std_deg", "elevation_deg", "elevation_std_deg"),
    *("bearing_deg", "mirror_bearing_deg", "power_db", "snr_db", "spread_deg"),
)
_NOTABLE_CORRELATION = 0.3
# A fit can be bad for other reasons, such as a dead channel. A lower misfit is then no evidence to quote.
_NOTABLE_MISFIT = 2.0

_NO_SIGNAL = (
    "No signal stands above the noise floor. To hear a fainter one, or one wider than a third of the band, "
    "name it with --signals OFFSET:WIDTH. A carrier at the very centre needs --no-remove-dc."
)


def parts(estimate: Estimate) -> list[tuple[str, Estimate]]:
    """That of each signal, with words to put before what is said of it; or else the estimate itself."""
    if estimate.radio is None:
        return [("", estimate)]
    return [
        (f"{_hertz(heard.frequency_hz, 10)}, {_hertz(heard.bandwidth_hz, 3)} wide: ", heard.estimate)
        for heard in sorted(estimate.signals, key=lambda heard: heard.frequency_hz)
    ]


def as_table(estimate: Estimate, *, wideband: bool) -> str:
    tables = [label + _table(part, wideband) for label, part in parts(estimate)]
    return "\n\n".join(tables) or _NO_SIGNAL


def learnt_lines(learnt: dict[str, Any] | None) -> list[str]:
    """Of a `schemas.Learnt`. Nothing until it is enough to use."""
    if learnt is None or not learnt["in_use"]:
        return []
    rows = [f"What is still unknown of it moves a direction by {learnt['angle_std_deg']:.2g} degrees"]
    for name, errors in (("gain_db", "gain_std_db"), ("phase_deg", "phase_std_deg")):
        pairs = zip(learnt[name], learnt[errors], strict=True)
        rows.append(f"{name}: " + "  ".join(f"{value:.1f}+-{std:.2f}" for value, std in pairs))
    if learnt["coupling_db"] is not None:
        rows.append(f"coupling_db: {learnt['coupling_db']}")
    if learnt["changes"]:
        rows.append(f"It changed {learnt['changes']} time(s), and this is what it became")
    rows.append(f"Advice: {learnt['advice']}")
    return [
        f"The array, as learnt from {learnt['directions']} directions:",
        *(textwrap.fill(row, 100, initial_indent="  ", subsequent_indent="    ") for row in rows),
    ]


def _hertz(hz: float, digits: int) -> str:
    size, unit = (1e6, "MHz") if hz >= 1e6 else (1e3, "kHz") if hz >= 1e3 else (1, "Hz")
    return f"{round(hz / size, 4):.{digits}g} {unit}"


def _table(estimate: Estimate, wideband: bool) -> str:
    echoes = _echoes(estimate)
    count, guesses = len(estimate.direct), len(estimate.sources) - len(estimate.detected)
    found = f"{count or 'No'} source{'' if count == 1 else 's'}"
    for number, noun in ((len(echoes), "echo"), (guesses, "guess")):
        if number:
            found += f" and {number} {noun}{'' if number == 1 else 'es'}"
    unit = "effective snapshots per frequency bin" if wideband else "snapshots"
    lines = [f"{found} in {estimate.snapshots} {unit}, by {estimate.method}"]
    if columns := [name for name in _COLUMNS if any(source[name] is not None for source in estimate.sources)]:
        lines.append("".join(f"  {name:>11}" for name in columns))
        lines += [
            "".join(_cell(source[name]).rjust(len(name) + 2) for name in columns)
            + "  guess" * source["guess"]
            for source in estimate.sources
        ]
    noise = [f"Noise model: {estimate.noise_model}"] if estimate.noise_model else []
    return "\n".join(lines + echoes + _correlated_pairs(estimate) + _coupling(estimate) + noise)


def _echoes(estimate: Estimate) -> list[str]:
    sources = estimate.sources
    return [
        f"The one at {echo['angle_deg']:.2f} is an echo of the one at {sources[n]['angle_deg']:.2f}"
        for echo in estimate.detected
        if (n := echo["echo_of"]) is not None
    ]


def _coupling(estimate: Estimate) -> list[str]:
    if (level_db := (estimate.fit or {}).get("coupling_db")) is None:
        return []
    return [f"The elements are coupled: each hears its nearest neighbour at {level_db:.1f} dB"]


def _correlated_pairs(estimate: Estimate) -> list[str]:
    magnitude = estimate.correlation["magnitude"] if estimate.correlation else []
    origins = [
        n if source["echo_of"] is None else source["echo_of"] for n, source in enumerate(estimate.sources)
    ]
    return [
        f"Sources {i + 1} and {j + 1} have a correlation of {magnitude[i][j]:.2f}"
        for i, j in combinations(range(len(magnitude)), 2)
        if magnitude[i][j] >= _NOTABLE_CORRELATION and origins[i] != origins[j]
    ]


def bad_fit(fit: dict[str, Any]) -> str:
    is_high = (fit["misfit"] or 0) >= _NOTABLE_MISFIT
    misfit = f" (misfit {fit['misfit']:.1f}, where about 1 is expected)" if is_high else ""
    heading = f"the data do not fit the declared array and noise{misfit}. Likely causes:"
    return "\n  - ".join([heading, *fit["causes"]])


def _cell(value: float | None) -> str:
    if value is None:
        return f"{'-':>13}"
    # A long recording's error bar must not round to a claim of no error at all.
    return f"{value:13.2g}" if 0 < abs(value) < 0.01 else f"{value:13.2f}"
