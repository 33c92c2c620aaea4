"""The log's format, shared by the API process and the worker."""

import json
import logging
import os
import sys
import threading
from collections.abc import Hashable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from types import TracebackType
from typing import Literal

LogFormat = Literal["text", "json"]

_FORMAT_VARIABLE = "DOASTREAM_LOG_FORMAT"
_JSON_VERSION = 1


class _Text(logging.Formatter):
    """Messages quote what a feed sent, which must not forge a line or steer the terminal."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%d %H:%M:%S")

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))

    def format(self, record: logging.LogRecord) -> str:
        """A traceback can quote a feed too, so only a record's first line starts at the margin."""
        return "\n    ".join(map(printable, super().format(record).split("\n")))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "v": _JSON_VERSION,
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage().strip(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


@dataclass
class Throttle:
    """Keeps trouble that lasts or repeats from flooding the log."""

    interval_s: float
    _logged_at: dict[Hashable, float] = field(default_factory=dict)

    def is_due(self, kind: Hashable, now_s: float) -> bool:
        """True at most once an interval for each kind, or again if the clock was set back."""
        if is_due := kind not in self._logged_at or abs(now_s - self._logged_at[kind]) >= self.interval_s:
            self._logged_at[kind] = now_s
        return is_due


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def configure_logging(format: LogFormat | None = None) -> None:
    """Without a format, it takes the environment's, which is all there is before the settings are read."""
    as_json = (format or os.environ.get(_FORMAT_VARIABLE, "")).strip().lower() == "json"
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if as_json else _Text())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(as_json)
    if as_json:  # Python itself would write these as plain text
        sys.excepthook = _log_uncaught
        threading.excepthook = lambda args: _log_uncaught(args.exc_type, args.exc_value, args.exc_traceback)


def _log_uncaught(kind: type[BaseException], error: BaseException | None, _: TracebackType | None) -> None:
    logging.getLogger("doastream").critical("uncaught %s", kind.__name__, exc_info=error)
