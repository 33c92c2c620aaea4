"""Several files as one recording: one for each element, or one after another."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from doastream.errors import InputError
from doastream.formats.feed import Recording
from doastream.formats.samples.filenames import warn_if_unnumbered
from doastream.formats.samples.joined import IqPairs, is_complex, join

Opener = Callable[[int | None], Recording]
"""Opens a file, given how many channels it should hold."""

_log = logging.getLogger(__name__)


def open_together(
    openers: Sequence[Opener], paths: Sequence[Path], channels: int | None, iq: bool | None
) -> Recording:
    """`iq` says whether channels are pairs of I and Q; None if the user did not say."""
    width, several = 2 if iq else 1, len(paths) > 1
    one_each = several and len(paths) == channels
    counts = [channels and channels * width, *[width] * several, *[2] * (one_each and iq is None)]
    first, count = _first_fit(openers[0], counts)
    parts = [first, *(opener(count) for opener in openers[1:])]
    if iq is None and one_each and channels != 2 == first.channels and not is_complex(first):
        _log.warning("each of the %d files is taken as one element, with I and Q as its channels", len(paths))
        iq = True
    if iq:
        parts = [IqPairs(part) for part in parts]
    if several and parts[0].channels == 1:
        warn_if_unnumbered(paths)
    return join(parts, [str(path) for path in paths])


def _first_fit(opener: Opener, counts: Sequence[int | None]) -> tuple[Recording, int | None]:
    try:
        return opener(counts[0]), counts[0]
    except InputError:
        for count in counts[1:]:
            with suppress(InputError):
                return opener(count), count
        raise
