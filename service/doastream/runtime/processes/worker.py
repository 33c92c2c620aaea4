"""The worker process: one thread ingests, one solves, one reports, and the main one obeys the parent.

With --listen, another separates audio.

The supervisor runs `main` with a socket's descriptor as the process's argument, sends `Orders` and then any
`Command` down that socket, and reads `messages` from it. The worker ends when the socket
closes, however the parent died.
"""

import gc
import logging
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import NamedTuple, NoReturn

import numpy as np

from doastream import compiled
from doastream.dsp.windows.window import Window
from doastream.errors import DoaError, SetupError
from doastream.feeds.gpsd import Gps, PlacedFeed
from doastream.feeds.kraken.client import KrakenClient
from doastream.feeds.open import open_feed
from doastream.formats.samples.filenames import with_option
from doastream.logs import configure_logging
from doastream.model.trail import Placed
from doastream.runtime.audio_stage import AudioStage
from doastream.runtime.ingest import Ingest
from doastream.runtime.messages import (
    Answer,
    Beam,
    Change,
    Command,
    Learn,
    Listen,
    Orders,
    Outcome,
    Saved,
)
from doastream.runtime.processes import hangs
from doastream.runtime.processes.pacing import Pacer
from doastream.runtime.processes.parent_socket import ParentSocket
from doastream.runtime.solving.poses import pose_during
from doastream.runtime.solving.signal_stage import Stage, stage_for
from doastream.runtime.solving.solve_stage import silence_library_warnings
from doastream.runtime.solving.track_stage import TrackStage
from doastream.settings.processing import Settings

# Ingest gives up the GIL several times a frame. Next to a solver that runs mostly Python, getting it back
# costs one switch interval each time: at the default 5 ms, that would cap ingest near 50 frames a second.
_SWITCH_INTERVAL_S = 5e-5
_RATE_INTERVAL_S = 1.0

_log = logging.getLogger("doastream.worker")


class _Config(NamedTuple):
    version: int
    settings: Settings
    stage: Stage


class Worker:
    def __init__(self, orders: Orders, link: ParentSocket) -> None:
        settings = orders.settings
        self._link = link
        self._config = _Config(orders.config_version, settings, stage_for(settings, live=True))
        self._config.stage.learning.saved = dict(orders.saved.learnt)
        self._reported_saved = orders.saved
        # Held to switch the config, and to pair it with a window or a report. Never during a solve.
        self._switching = threading.Lock()
        self._report_due, self._switched = threading.Event(), threading.Event()
        self._summary_due = threading.Event()
        # The cheapest wake-up between threads. It holds a few tokens at most, and never any data.
        self._wake: SimpleQueue[None] = SimpleQueue()
        self._tracks = TrackStage(settings, orders.first_track_id)
        self._logged_failures: set[type] = set()
        self._read_at = self._snapshots_per_s = 0.0
        self._solving_since: float | None = None
        self._ingest = Ingest(settings, self._report_due.set, orders.reference)
        self.audio = AudioStage(link.send, lambda: self._ingest.reference)
        self._reported_reference = orders.reference
        self._reported_reading: object = None
        self._feed = open_feed(_feed_url(settings), channels=settings.input_channels, trim=settings.trim)
        self._tuner = self._feed.tuner if isinstance(self._feed, KrakenClient) else None
        if isinstance(self._feed, KrakenClient) and self._feed.farewell:
            link.before_exit = self._feed.close
            signal.signal(signal.SIGTERM, lambda *_: link.exit(0))
        self._gps = None if settings.gps is None else Gps(settings.gps, settings.mounting)
        if self._gps is not None:
            self._feed = PlacedFeed(self._feed, self._gps)

    def start(self) -> None:
        loops = [self._report_forever, self._solve_forever, self._ingest_forever]
        if self._config.settings.listen:
            self._ingest.on_block = self.audio.offer
            loops.append(self.audio.run)
        for loop in loops:
            threading.Thread(target=self._run, args=(loop,), name=loop.__name__, daemon=True).start()

    def obey(self, command: Command) -> None:
        """Carry it out whole or not at all, and answer. A solve under way ends under its own config."""
        try:
            if isinstance(command, Change):  # the slow part, which needs no lock
                stage = self._stage_for(command)
                preprocessor = self._ingest.preprocessor_for(command.settings)
            with self._switching:
                if time.monotonic() > command.expires_at:
                    return self._link.send(Answer(command.ticket, expired=True))
                if isinstance(command, Change):
                    self._ingest.reconfigure(command.settings, preprocessor, command.afresh)
                    if self._tuner is not None:
                        self._tuner.want(command.settings.receiver_tuning)
                    self._config = _Config(command.config_version, command.settings, stage)
                    self._switched.set()
                    self._report_changes()  # so that the parent can store them together
                elif isinstance(command, Learn):
                    self._ingest.learn(command.seconds)
                    self._report()  # so that the parent knows the new state by the time it has the answer
                else:
                    self._ingest.measure(command)
                self._link.send(Answer(command.ticket))
                self._report()
        except DoaError as error:
            return self._link.send(Answer(command.ticket, str(error)))
        return self._wake.put(None) if self._wake.empty() else None

    def _stage_for(self, change: Change) -> Stage:
        try:
            stage = stage_for(change.settings, None if change.afresh else self._config.stage, live=True)
        except DoaError:
            raise
        except Exception as error:  # nothing was touched, so even this is only a refusal
            self._log_once("a change of settings failed", error)
            raise SetupError(f"these settings could not be set up ({error!r:.200}); try others") from error
        if change.afresh:
            stage.learning.saved = {}
        return stage

    def _run(self, loop: Callable[[], NoReturn]) -> None:
        try:
            loop()
        except Exception as error:
            self._link.die(error)

    def _ingest_forever(self) -> NoReturn:
        while True:
            item = self._feed.read(1.0)
            self._read_at = now_s = time.monotonic()
            if self._ingest.handle(item, now_s) and self._wake.empty():
                self._wake.put(None)

    def _solve_forever(self) -> NoReturn:
        settings = self._config.settings
        pacer = Pacer(settings.period_s, settings.stale_after, time.monotonic(), self._ingest_cpu_s())
        last: Window | None = None
        unfinished = False
        while True:
            if not unfinished:
                self._wake.get()
            now_s = time.monotonic()
            with self._switching:
                config, window = self._config, self._ingest.take(now_s)
                # Neither a change nor signals that were put off need wait for another frame.
                if self._switched.is_set() or unfinished:
                    self._switched.clear()
                    unfinished = False
                    window = window or (last if last and last.epoch == self._ingest.health().epoch else None)
            if window is None:
                self._summarise(config.stage)
                continue
            last, self._solving_since, cpu_s = window, now_s, time.thread_time()
            self._link.send(outcome := self._solve(config, window))
            self.audio.steer(outcome, config.stage.learning.learnt if config.settings.learns else None)
            unfinished = bool(outcome.estimate and outcome.estimate.radio and outcome.estimate.radio.deferred)
            if outcome.beam_follows:
                self._link.send(self._beam(config.stage, window))
            self._summarise(config.stage)
            self._solving_since = None
            span_s = max((each.span_s for each in window.survey.signals), default=0) if window.survey else 0
            rest_s = pacer.rest_s(
                now_s, time.monotonic(), time.thread_time() - cpu_s, self._ingest_cpu_s(), span_s
            )
            if rest_s and self._switched.wait(rest_s):
                pacer.restart()

    def _ingest_cpu_s(self) -> float:
        """Of every thread but this one and audio's, so that ZeroMQ's own receiving thread counts."""
        return time.process_time() - time.thread_time() - self.audio.cpu_s

    def _solve(self, config: _Config, window: Window) -> Outcome:
        try:
            estimate = config.stage.solve_window(self._tracks.with_expected(window))
        except DoaError as error:
            self._log_once("a solve failed, and the estimator was reset", error.__cause__)
            return Outcome(window.epoch, window.arrived_at, window.time, None, str(error), config.version)
        self._tracks.settings = config.settings
        estimate = self._tracks.label(estimate, window, config.stage.wavelength_m)
        return Outcome.of(window, estimate, config.version)

    def _beam(self, stage: Stage, window: Window) -> Beam:
        try:
            angles_deg, power = (np.asarray(values, np.float64) for values in stage.beam(window))
        except Exception as error:  # the beam is only context, and the directions stand without it
            self._log_once("the beam could not be formed", error)
            return Beam()
        return Beam(angles_deg.tobytes(), power.tobytes()) if np.isfinite(power).all() else Beam()

    def _summarise(self, stage: Stage) -> None:
        """What has been learnt, once for each report. Only the solving thread may ask the posterior."""
        if self._summary_due.is_set():
            self._summary_due.clear()
            try:
                stage.learning.refresh()
            except Exception as error:
                self._log_once("what was learnt of the array was unusable, and is forgotten", error)
                stage.learning.forget()

    def _log_once(self, what: str, cause: BaseException | None) -> None:
        """One traceback for each kind of failure is enough to report it, and cannot flood the log."""
        if cause is not None and type(cause) not in self._logged_failures:
            self._logged_failures.add(type(cause))
            _log.error("%s", what, exc_info=cause)

    def _report_forever(self) -> NoReturn:
        settings = self._config.settings
        interval_s = min(hangs.CHECK_INTERVAL_S, settings.stale_after / 4)
        watch = hangs.ThreadWatch(settings)
        marked_at, marked = time.monotonic(), 0
        while True:
            self._report_due.clear()
            with self._switching:
                snapshots, now_s = self._report(), time.monotonic()
            if now_s - marked_at >= _RATE_INTERVAL_S:
                self._snapshots_per_s = (snapshots - marked) / (now_s - marked_at)
                marked_at, marked = now_s, snapshots
            watch.check(self._read_at, self._solving_since, now_s)
            self._summary_due.set()
            if self._wake.empty():  # the last windows before a silence count too
                self._wake.put(None)
            self._report_due.wait(interval_s)

    def _report_changes(self) -> None:
        if (reference := self._ingest.reference) is not self._reported_reference:
            self._reported_reference = reference
            self._link.send(reference)
        if (saved := Saved(self._config.stage.learning.saved or {})) != self._reported_saved:
            self._reported_saved = saved
            self._link.send(saved)

    def _report(self) -> int:
        """Returns the snapshots so far. Call it under the lock, so that reports keep their order."""
        health, stage = self._ingest.health(), self._config.stage
        self._report_changes()
        if (reading := self._ingest.reading) is not None and reading is not self._reported_reading:
            self._reported_reading = reading
            self._link.send(reading)
        now = None if self._gps is None else Placed(self._gps.trail, time.monotonic())
        self._link.send(
            health._replace(
                snapshots_per_s=self._snapshots_per_s,
                wavelength_m=stage.wavelength_m,
                sector_deg=stage.sector_deg,
                compiled=compiled.in_use(),
                pose=pose_during(now, self._config.settings) if now else None,
                learnt=stage.learning.learnt if self._config.settings.learns else None,
                stored_phases=stage.learning.note,
                warnings=(
                    *health.warnings,
                    *stage.warnings,
                    *filter(
                        None, [self._reported_reference.trouble, self._tuner.trouble if self._tuner else None]
                    ),
                ),
            )
        )
        return health.counters["snapshots"] if health.counters else 0


def _feed_url(settings: Settings) -> str:
    if not settings.input:
        raise SetupError("--input is missing; give a feed, such as tcp://HOST:PORT, or a recording's path")
    if not settings.loop:
        return settings.tuned(settings.input)
    if "://" in settings.input:
        raise SetupError("--loop repeats a recording, and --input is a live feed; leave --loop out")
    return with_option(settings.input, "loop=1")


def main() -> NoReturn:
    gc.freeze()  # what the imports made is never garbage
    gc.enable()
    silence_library_warnings()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    link = ParentSocket(socket.socket(fileno=int(sys.argv[1])))
    try:
        commands = link.commands()
        if (orders := next(commands, None)) is not None:
            configure_logging(orders.settings.log_format)
            worker = Worker(orders, link)
            worker.start()
            for command in commands:
                if isinstance(command, Listen):
                    worker.audio.want(command)
                else:
                    worker.obey(command)
    except Exception as error:
        link.die(error)
    link.exit(0)
