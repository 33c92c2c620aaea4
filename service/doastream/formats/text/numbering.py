"""Labels that number a table's rows: 0, 1, 2 or MIC1, MIC2, MIC3."""

import re
from collections.abc import Sequence

_LABEL = re.compile(r"(\D*?)(\d{1,9})(?:[.,]0+)?(\D*)")


def label_numbers(labels: Sequence[str]) -> list[int] | None:
    """The numbers, if the labels differ in nothing else."""
    matches = [match for label in labels if (match := _LABEL.fullmatch(_whole(label)))]
    if len(matches) < len(labels) or len({(match[1], match[3]) for match in matches}) != 1:
        return None
    return [int(match[2]) for match in matches]


def counts_rows(numbers: Sequence[float]) -> bool:
    """Whether each row has its own number, from 0 or 1 and with no gap, in any order."""
    return any(sorted(numbers) == list(range(base, base + len(numbers))) for base in (0, 1))


def is_run(cells: Sequence[str]) -> bool:
    """Whether plain whole numbers count the rows."""
    return all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in cells) and counts_rows(list(map(int, cells)))


def _whole(label: str) -> str:
    """NumPy's savetxt writes 2 as 2.000e+00."""
    is_whole = re.fullmatch(r"\d\.\d+e\+0\d", label) and float(label).is_integer()
    return str(int(float(label))) if is_whole else label
