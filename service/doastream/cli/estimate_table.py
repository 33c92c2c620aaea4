"""One estimate as `estimate` prints it."""

import textwrap

from doastream.estimation.result import Learnt
from doastream.estimation.table import table
from doastream.runtime.messages import Estimate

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
    unit = "effective snapshots per frequency bin" if wideband else "snapshots"
    tables = [label + table(part._asdict(), unit) for label, part in parts(estimate)]
    return "\n\n".join(tables) or _NO_SIGNAL


def learnt_lines(summary: Learnt | None) -> list[str]:
    """Nothing until it is enough to use."""
    if summary is None or not summary.in_use:
        return []
    learnt = summary.to_dict()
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
