"""What /metrics serves. The help texts also make the table in docs/reference/api.md."""

import time
from collections.abc import Callable, Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from doastream.api.event_log import EventLog
from doastream.api.schemas import ListenStatus, MqttStatus, SignalsStatus, Status
from doastream.runtime.messages import Estimate, Outcome, State

_BUCKETS_S = (*(step * 10.0**power for power in range(-4, 2) for step in (1, 2.5, 5)), 100)


class Metrics:
    """Those that are counted as things happen. All live in the API process, and outlast any worker."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        buckets = [round(bound_s, 5) for bound_s in _BUCKETS_S]
        self._solve = Histogram(
            "doastream_solve_seconds", "The time of one solve.", buckets=buckets, registry=registry
        )
        self._latency = Histogram(
            "doastream_latency_seconds",
            "From the newest frame's arrival until its result was handed to the /ws/doa clients.",
            buckets=buckets,
            registry=registry,
        )
        self._failures = Counter(
            "doastream_solve_failures", "Windows that could not be solved.", registry=registry
        )
        self.clients_refused = Counter(
            "doastream_clients_refused", "WebSockets turned away at --max-clients.", registry=registry
        )
        serialised = Counter(
            "doastream_serialisations", "Messages encoded for WebSockets.", ["message"], registry=registry
        )
        self.serialised = {name: serialised.labels(name) for name in ("doa", "spectrum", "first")}
        self._timed_at: float | None = None

    def observe(self, outcome: Outcome) -> None:
        if outcome.estimate is None:
            return self._failures.inc()
        if outcome.arrived_at != self._timed_at:  # a window solved again after a change is not late
            self._timed_at = outcome.arrived_at
            self._latency.observe(time.monotonic() - outcome.arrived_at)
        return self._solve.observe(outcome.estimate.solve_ms / 1e3)


class StatusCollector(Collector):
    """The rest are read at each scrape from what the routes serve, so the two cannot disagree."""

    def __init__(
        self, status: Callable[[], Status], heard: Callable[[], Estimate | None], events: EventLog
    ) -> None:
        self._status, self._heard, self._events = status, heard, events

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        signals = status.signals or SignalsStatus(served=0, waiting=0, left_out=0, deferred=0)
        for name, meaning, value in (
            ("frames", "Frames accepted from the feed.", status.feed.frames),
            ("snapshots", "Snapshots in those frames.", status.feed.snapshots),
            ("impulses", "Snapshots kept out of the window as impulses.", status.feed.impulses),
            ("results", "Windows solved.", status.results),
            (
                "signals_deferred",
                "Solves of one signal that were put off for lack of time.",
                signals.deferred,
            ),
            ("events", "Events that began.", self._events.opened),
            ("worker_restarts", "Restarts of a crashed or hung worker.", status.worker.restarts),
        ):
            yield CounterMetricFamily(f"doastream_{name}", meaning, value)
        lost = CounterMetricFamily("doastream_frames_lost", "Frames lost, by cause.", labels=["kind"])
        for kind, frames in status.feed.lost:
            lost.add_metric([kind], frames)
        yield lost
        state = GaugeMetricFamily("doastream_state", "1 for the present state.", labels=["state"])
        for name in get_args(State):
            state.add_metric([name], float(name == status.state))
        yield state
        yield GaugeMetricFamily("doastream_signals", "Signals in the last result.", signals.served)
        yield GaugeMetricFamily("doastream_signals_waiting", "Those not solved in time.", signals.waiting)
        yield GaugeMetricFamily("doastream_signals_left_out", "Those past --max-signals.", signals.left_out)
        yield GaugeMetricFamily("doastream_events_open", "Events being heard.", len(self._events.open))
        yield from _heard_metrics(self._heard())
        good, misfit = (status.fit.good, status.fit.misfit) if status.fit else (None, None)
        yield GaugeMetricFamily("doastream_fit_good", "1 if the data fit the array and noise.", good)
        yield GaugeMetricFamily("doastream_fit_misfit", "The fit's misfit.", misfit)
        yield GaugeMetricFamily("doastream_clients", "Open WebSockets.", status.clients)
        yield GaugeMetricFamily("doastream_config_version", "The config in force.", status.config_version)
        info = GaugeMetricFamily("doastream_info", "Always 1.", labels=["version", "station"])
        info.add_metric([status.version, status.station or ""], 1)
        yield info
        if status.listen is not None:
            yield from _audio_metrics(status.listen)
        if status.mqtt is not None:
            yield from _broker_metrics(status.mqtt)


def _heard_metrics(estimate: Estimate | None) -> Iterator[Metric]:
    """Labelled by rank, from 1 for the strongest. Ids or frequencies would make new series without end."""
    sources = estimate.direct if estimate else []
    signals = [each._asdict() for each in estimate.signals] if estimate else []
    yield GaugeMetricFamily("doastream_sources", "Sources, without echoes and guesses.", len(sources))
    for kind, rows, name, field in (
        ("source", sources, "angle_degrees", "angle_deg"),
        ("source", sources, "bearing_degrees", "bearing_deg"),
        ("source", sources, "std_degrees", "std_deg"),
        ("source", sources, "snr_db", "snr_db"),
        ("source", sources, "frequency_hertz", "frequency_hz"),
        ("signal", signals, "frequency_hertz", "frequency_hz"),
        ("signal", signals, "snr_db", "snr_db"),
    ):
        gauge = GaugeMetricFamily(f"doastream_{kind}_{name}", f"Of each {kind} in /doa.", labels=["rank"])
        for rank, row in enumerate(rows, 1):
            if row[field] is not None:
                gauge.add_metric([str(rank)], row[field])
        yield gauge


def _audio_metrics(listen: ListenStatus) -> Iterator[Metric]:
    yield GaugeMetricFamily("doastream_listeners", "Open audio streams.", listen.listeners)
    yield CounterMetricFamily("doastream_listeners_refused", "Those turned away.", listen.refused)
    lost = CounterMetricFamily("doastream_audio_lost_seconds", "Audio lost, by cause.", labels=["kind"])
    for kind, seconds in listen.lost_s:
        lost.add_metric([kind], seconds)
    yield lost


def _broker_metrics(mqtt: MqttStatus) -> Iterator[Metric]:
    yield GaugeMetricFamily("doastream_mqtt_connected", "1 while the broker is connected.", mqtt.connected)
    for name, meaning, value in (
        ("connections", "Connections made to the broker.", mqtt.connections),
        ("published", "Messages that the broker acknowledged.", mqtt.published),
        ("dropped", "Messages for the broker that it did not.", mqtt.dropped),
    ):
        yield CounterMetricFamily(f"doastream_mqtt_{name}", meaning, value)
