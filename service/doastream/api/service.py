"""The running service: a supervised worker and the hub that it feeds."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from importlib.metadata import version

import numpy as np

from doastream.api import schemas
from doastream.api.bodies import learnt_body
from doastream.api.hub import Hub
from doastream.api.input_name import input_name
from doastream.api.listeners import Listeners
from doastream.api.memory import Memory
from doastream.api.metrics import StatusCollector
from doastream.api.publishing import Publishing
from doastream.errors import SetupError
from doastream.formats.feed import LOSS_KINDS
from doastream.runtime.calibration.keeper import CalibrationKeeper
from doastream.runtime.messages import Estimate, Health, News
from doastream.runtime.processes.supervisor import Supervisor
from doastream.settings.processing import Settings
from doastream.state.store import Store


class Service:
    def __init__(self, settings: Settings, name: str | None = None) -> None:
        """`name` is what to call the input, where its address says too little."""
        if settings.listen and settings.read_only:
            raise SetupError(
                f"audio is private, and --listen would serve it to all who reach {settings.host}; "
                "set DOASTREAM_TOKEN, or give --host 127.0.0.1"
            )
        self._input_name = name or input_name(settings.input)
        self.version = version("doastream")
        self.store = Store(settings.state)
        self.memory = Memory(self.store, settings)
        self.hub = Hub(self.memory.settings)
        self._publishing = Publishing(settings, self.hub)
        self.listeners = Listeners(lambda order: self.supervisor.listen(order))
        self._supervise()
        self._started_at = time.monotonic()
        self.hub.metrics.registry.register(StatusCollector(self.status, self.hub.heard, self.hub.events))

    def _supervise(self) -> None:
        memory = self.memory
        self.supervisor = Supervisor(
            memory.settings,
            self._receive,
            self._worker_died,
            self._configure,
            memory.reference,
            self._measured,
        )
        self.supervisor.on_audio = self.listeners.receive
        self.supervisor.saved = memory.learnt
        self.calibration = CalibrationKeeper(self.supervisor, memory.calibrations, memory.keep_calibrations)

    def _receive(self, news: News) -> None:
        self.hub.receive(news)
        if self.settings.listen:
            self.listeners.follow(self.hub.latest, self.settings)
        if isinstance(news, Health):
            self.memory.follow(news, self.calibration)

    def _worker_died(self, reason: str) -> None:
        self.hub.worker_died(reason)
        self.listeners.follow(self.hub.latest, self.settings)

    def _configure(self, settings: Settings, version: int) -> None:
        self.hub.configure(settings, version)
        self.memory.keep_settings(settings)

    def _measured(self) -> None:
        self.memory.keep_reference(self.supervisor.reference, was_used=self.hub.latest.seq > 0)
        self.memory.keep_learnt(self.supervisor.saved)

    @property
    def settings(self) -> Settings:
        return self.supervisor.settings

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Raises SetupError on entry if the worker refuses the settings."""
        await self.hub.events.start(self.store)
        clock = asyncio.create_task(self.hub.watch_clock())
        try:
            await self._start()
            with self._publishing.running(), closing(self.hub.events):
                yield
        finally:
            clock.cancel()
            self.supervisor.stop()
            self.store.close()

    async def _start(self) -> None:
        """What was stored must never keep a station from starting that its flags would start."""
        while True:
            try:
                await self.supervisor.start()
                break
            except SetupError as error:
                if not self.memory.set_aside_more(str(error)):
                    raise
                self.hub.configure(self.memory.settings, 1)
                self._supervise()
        self.memory.started()

    def status(self) -> schemas.Status:
        latest, verdict = self.hub.latest, self.hub.verdict()
        estimate = latest.outcome.estimate if latest.outcome else None
        fit = latest.steady_fit if verdict.state == "ok" else None
        pose = self.hub.pose()
        return schemas.Status(
            state=verdict.state,
            detail=verdict.detail,
            version=self.version,
            compiled=latest.health.compiled,
            station=self.settings.station_name,
            read_only=self.settings.read_only,
            config_version=self.supervisor.config_version,
            uptime_s=round(time.monotonic() - self._started_at, 3),
            results=latest.seq,
            age_s=self.hub.age_s(),
            solve_ms=estimate.solve_ms if estimate else None,
            wavelength_m=latest.health.wavelength_m,
            warnings=[*latest.health.warnings, *self.memory.warnings],
            fit=None if fit is None else schemas.FitStatus(**fit),
            noise_reference=self.reference_status(),
            calibration=self.calibration_status(),
            storage=self.memory.status(),
            signals=self._signals_status(estimate) if self.settings.signals else None,
            pose=schemas.PoseStatus(
                **pose.served(),
                heading_source=pose.heading_source,
                speed_m_s=pose.speed_m_s,
                detail=pose.detail,
            ),
            clients=self.hub.clients,
            listen=self.listeners.status() if self.settings.listen else None,
            feed=self._feed_status(),
            mqtt=self._publishing.status(),
            worker=schemas.WorkerStatus(pid=self.supervisor.pid, restarts=self.supervisor.restarts),
        )

    def reference_status(self) -> schemas.NoiseReference:
        reference = self.supervisor.reference
        background = reference.background
        return schemas.NoiseReference(
            state=reference.name,
            detail=reference.trouble,
            learning_s=reference.learning_s,
            snapshots=None if background is None else background.snapshots,
            file=None if background is None else background.file,
        )

    def calibration_status(self) -> schemas.Calibration:
        keeper = self.calibration
        held, table = keeper.held, keeper.held.table
        response = np.zeros(0, complex) if table is None else table.response
        learnt = learnt_body(self.hub.latest.health.learnt)
        return schemas.Calibration(
            state=keeper.state,
            detail=keeper.refusal,
            name=held.name,
            date=None if table is None else table.date,
            angle_deg=None if table is None else table.angle_deg,
            gain_db=(20 * np.log10(np.abs(response))).round(2).tolist(),
            phase_deg=np.angle(response, deg=True).round(2).tolist(),
            error_deg=held.error_deg,
            doubt=held.doubt,
            can_undo=keeper.can_undo,
            learnt=None if learnt is None else schemas.Learnt(**learnt),
        )

    def _levels(self) -> list[schemas.Level]:
        health = self.hub.latest.health
        if health.arrived_at is None or time.monotonic() - health.arrived_at > self.settings.stale_after:
            return []
        levels = zip(self.settings.element_channels, health.levels_db, strict=False)
        return [schemas.Level(channel=channel, level_db=level_db) for channel, level_db in levels]

    def _signals_status(self, estimate: Estimate | None) -> schemas.SignalsStatus:
        return schemas.SignalsStatus(
            served=len(estimate.signals) if estimate else 0,
            waiting=sum(signal.waiting for signal in estimate.signals) if estimate else 0,
            left_out=estimate.radio.left_out if estimate and estimate.radio else 0,
            deferred=self.hub.latest.deferred,
        )

    def _feed_status(self) -> schemas.FeedStatus:
        health, counters = self.hub.latest.health, self.hub.latest.counters
        # Frames at another gain are held back until a warning says what they state.
        confirmed = self.hub.verdict().state == "ok" and not any("frames state" in w for w in health.warnings)
        return schemas.FeedStatus(
            input=self.settings.input,
            name=self._input_name,
            frames=counters["frames"],
            snapshots=counters["snapshots"],
            impulses=counters["impulses"],
            snapshots_per_s=round(health.snapshots_per_s, 1),
            sample_rate_hz=health.sample_rate_hz,
            frequency_hz=health.frequency_hz,
            gain_db=self.settings.receiver_tuning.stepped().gain_db if confirmed else None,
            lost=schemas.Lost(**{kind: counters[kind] for kind in LOSS_KINDS}),
            last_loss=health.last_loss,
            clipped=list(health.clipped),
            levels=self._levels(),
            squelch=None if health.squelch is None else schemas.Squelch(**health.squelch),
        )
