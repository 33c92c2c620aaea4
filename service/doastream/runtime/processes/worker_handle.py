"""One life of the worker, as its parent sees it."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from doastream.feeds.tcp_client import LEAVE_S
from doastream.runtime.messages import (
    Change,
    Command,
    Decoder,
    Delivery,
    Fatal,
    Listen,
    Message,
    Orders,
    encode,
)
from doastream.runtime.processes import hangs
from doastream.settings.server import SECRET_VARIABLES, SECRETS

ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

# Collecting garbage during the imports would add an eighth to every restart. `main` turns it on again.
_LAUNCH = "import gc; gc.disable(); import doastream.runtime.processes.worker as worker; worker.main()"
# A process stuck in a driver outlives SIGKILL, and must not take the API with it.
_REAP_S = 1.0
# A long frame gets fresh memory. In small pages, faulting it in costs more than receiving it does.
_HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


def child_environment() -> dict[str, str]:
    """Ours, without the secrets and with one BLAS thread."""
    kept = {name: value for name, value in os.environ.items() if name.upper() not in SECRET_VARIABLES}
    return _HUGE_PAGES | kept | ONE_BLAS_THREAD


class WorkerProcess(asyncio.Protocol):
    def __init__(self, deliver: Callable[[Delivery], None]) -> None:
        self._deliver = deliver
        self._decoder = Decoder()
        self._reads = 0
        self._fatal: str | None = None
        self._transport: asyncio.Transport | None = None
        self._watchdog: asyncio.Task[None] | None = None
        self.reported = False
        self.started, self.ended = asyncio.Event(), asyncio.Event()
        self._socket, theirs = socket.socketpair()
        with theirs:
            # In a process group of its own it is spared Ctrl-C, and the kernel ends it if it is orphaned
            # while suspended. -P keeps the working directory off its import path.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _LAUNCH, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                env=child_environment(),
                process_group=0,
            )

    @property
    def was_killed(self) -> bool:
        """Whether it was ended from outside, through no fault of its own."""
        return self._fatal is None and self.process.returncode in (-signal.SIGKILL, -signal.SIGTERM)

    async def connect(self, orders: Orders) -> None:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_connection(lambda: self, sock=self._socket)
        self._watchdog = asyncio.create_task(self._watch(hangs.silence_limit_s(orders.settings)))
        self.send(orders)

    def send(self, command: Orders | Command | Listen) -> None:
        """The worker reads whatever a feed sends, so it is not trusted with secrets."""
        if self._transport is not None and not self._transport.is_closing():
            if isinstance(command, Orders | Change):
                command = command._replace(
                    settings=command.settings.model_copy(update=dict.fromkeys(SECRETS))
                )
            self._transport.write(encode(command))

    def data_received(self, data: bytes) -> None:
        self._reads += 1
        message: Message
        for message in self._decoder.feed(data):
            if self._fatal is not None:
                return
            if isinstance(message, Fatal):
                self.abandon(message.detail)
            else:
                self._deliver(message)
                self.reported = True
                self.started.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended.set()
        self.started.set()

    def abandon(self, reason: str) -> None:
        """Ignore its further messages, and have it ended."""
        self._fatal = reason
        self.connection_lost(None)

    def end(self) -> str:
        """Make sure that the process is gone, and say why it went. First it may close its feed."""
        for numbers, wait_s in ((signal.SIGTERM, signal.SIGCONT), LEAVE_S), ((signal.SIGKILL,), _REAP_S):
            for number in numbers:
                self.process.send_signal(number)
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(wait_s)
        if self._watchdog is not None:
            self._watchdog.cancel()
        if self._transport is not None:
            self._transport.abort()
        code = self.process.returncode or 0
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        return self._fatal or f"the worker {how}"

    async def _watch(self, silence_limit_s: float) -> None:
        silence = hangs.Stall()
        while not self.ended.is_set():
            await asyncio.sleep(hangs.CHECK_INTERVAL_S)
            silent_s = silence.seconds(self._reads, time.monotonic())
            limit_s = silence_limit_s if self.reported else hangs.START_LIMIT_S
            if silent_s > limit_s:
                self.abandon(f"the worker hung: it sent nothing for {limit_s:g} s")
            elif silent_s > hangs.SUSPENDED_LIMIT_S and self._is_suspended():
                self.abandon("the worker hung: it was suspended by a signal")

    def _is_suspended(self) -> bool:
        try:
            return os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
        except (AttributeError, OSError):  # macOS has waitid only from Python 3.13
            return False
