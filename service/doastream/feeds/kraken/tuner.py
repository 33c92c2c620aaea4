"""Holds a Kraken at the frequency and gain that were asked for.

An acknowledgement proves nothing, so only the frames count. Requests go out on a thread of their own,
because V1 answers between frames and V2 drops a reader that pauses.
"""

import logging
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from doastream.errors import InputError
from doastream.feeds.tcp_client import CONNECT_TIMEOUT_S, host_and_port
from doastream.formats.kraken.tuning import ReceiverTuning, megahertz

REPLY_S = 30.0
CONFIRM_S = 5.0
# A request overtakes the frames that are already in the Kraken's buffers, however long each lasts.
_CONFIRM_FRAMES = 6
# Under half the smallest step between two gains, and over a tenth of a dB lost in rounding down.
_GAIN_TOLERANCE_DB = 0.15

_log = logging.getLogger("doastream.kraken")

Request = Callable[[socket.socket, ReceiverTuning, int], None]
"""Sets so many channels over a link to the control port. InputError if the Kraken refuses."""


class Stated(NamedTuple):
    """What a frame says of the tuners."""

    frequency_hz: float
    gains_db: Sequence[float]


class Tuner:
    def __init__(self, address: str, request: Request, wanted: ReceiverTuning) -> None:
        self._address, self._request = address, request
        self._lock = threading.Lock()
        self.wanted = self._unsent = wanted.stepped()
        self.trouble: str | None = None
        """Why the frames do not confirm what is wanted, once they have had time to."""
        self._sending = False
        self._sent_hz: float | None = None
        """The last frequency sent, until a calibrated frame states it."""
        self._failure: str | None = None
        self._sent_at, self._mismatched_frames = 0.0, 0

    def want(self, tuning: ReceiverTuning) -> None:
        """Only what changed is sent, since a frequency costs a calibration."""
        with self._lock:
            if (tuning := tuning.stepped()) != self.wanted:
                due = zip(tuning, self.wanted, self._unsent, strict=True)
                self._unsent = ReceiverTuning(
                    *(None if new == old != unsent else new for new, old, unsent in due)
                )
                self.wanted, self.trouble, self._failure = tuning, None, None

    def reconnected(self) -> None:
        with self._lock:
            self._unsent, self.trouble, self._failure = self.wanted, None, None

    def has_settled(self, stated: Stated) -> bool:
        """Whether this calibrated frame follows the last retune. A buffered one may precede it."""
        with self._lock:
            is_over = self._sent_hz == stated.frequency_hz or self._failure or self._has_waited()
            if is_over and not self._sending:
                self._sent_hz = None
            return self._sent_hz is None

    def send_due(self, channels: int) -> None:
        """Returns at once. Call it on a frame, so that nothing is sent to a Kraken that is not up."""
        with self._lock:
            if self._sending or self._unsent == ReceiverTuning() or not channels:
                return
            tuning, self._unsent, self._sending = self._unsent, ReceiverTuning(), True
            self._sent_hz = tuning.frequency_hz
        threading.Thread(target=self._send, args=(tuning, channels), name="tuner", daemon=True).start()

    def rejection_reason(self, stated: Stated) -> str | None:
        """Why a calibrated frame is not to be used, if so.

        A bearing on another frequency is that of another transmitter. At another gain it is still right, so
        those frames are held back only while the change is on its way.
        """
        with self._lock:
            missing = self._missing(stated)
            if missing == ReceiverTuning():
                self.trouble, self._failure, self._mismatched_frames = None, None, 0
                return None
            self._mismatched_frames += 1
            waited = not self._sending and self._unsent == ReceiverTuning() and self._has_waited()
            if waited or self._failure:
                self._report(stated, missing)
            if waited:
                self._unsent = missing
            if self.trouble is None:
                return f"the Kraken is being set to {_describe(missing)}"
            return None if missing.frequency_hz is None else self.trouble

    def _missing(self, stated: Stated) -> ReceiverTuning:
        hz, db = self.wanted
        has_gain = db is None or all(abs(gain - db) < _GAIN_TOLERANCE_DB for gain in stated.gains_db)
        return ReceiverTuning(None if hz == stated.frequency_hz else hz, None if has_gain else db)

    def _has_waited(self) -> bool:
        return self._mismatched_frames >= _CONFIRM_FRAMES and time.monotonic() - self._sent_at >= CONFIRM_S

    def _report(self, stated: Stated, missing: ReceiverTuning) -> None:
        found = ReceiverTuning(
            None if missing.frequency_hz is None else stated.frequency_hz,
            None if (db := missing.gain_db) is None else max(stated.gains_db, key=lambda g: abs(g - db)),
        )
        cause = self._failure or "check its log, and stop any other program that tunes it"
        trouble = f"the Kraken's frames state {_describe(found)}, not {_describe(missing)} as asked; {cause}"
        if self.trouble is None:
            _log.warning("%s", trouble)
        self.trouble = trouble

    def _send(self, tuning: ReceiverTuning, channels: int) -> None:
        failure = None
        try:
            failure = self._ask(tuning, channels)
        finally:
            with self._lock:
                self._sending, self._failure = False, failure if self._unsent == ReceiverTuning() else None
                self._sent_at, self._mismatched_frames = time.monotonic(), 0

    def _ask(self, tuning: ReceiverTuning, channels: int) -> str | None:
        """What went wrong, if anything. The link is not kept, because V1 has room for one."""
        port = f"its control port, {self._address},"
        try:
            link = socket.create_connection(host_and_port(self._address), CONNECT_TIMEOUT_S)
        except OSError as error:
            return (
                f"{port} cannot be reached ({error.strerror or error}), so check the firewall and ?control="
            )
        with link:
            try:
                link.settimeout(REPLY_S)
                self._request(link, tuning, channels)
            except InputError as error:
                return str(error)
            except OSError:
                return f"{port} does not answer, so stop any other client, such as the Kraken DOA app"
        return None


def _describe(tuning: ReceiverTuning) -> str:
    hz, db = tuning
    gain = None if db is None else "automatic gain" if db < 0 else f"a gain of {db:.1f} dB"
    return " and ".join(filter(None, [None if hz is None else megahertz(hz), gain]))
