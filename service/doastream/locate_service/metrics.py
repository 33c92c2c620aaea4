"""What `locate`'s /metrics serves. All is read from /status at each scrape, so the two cannot disagree."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from doastream.locate_service.schemas import LocateStatus
from doastream.locate_service.situation import State
from doastream.locate_service.stations import StationState

_PREFIX = "doastream_locate_"


class LocateCollector(Collector):
    """No label holds a station's name, as anyone on the broker could then add series without end."""

    def __init__(self, status: Callable[[], LocateStatus]) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        broker = status.broker
        for name, meaning, count in (
            ("messages", "Results received, with those skipped.", status.messages),
            ("backlogs_dropped", "Times that it fell behind and connected anew.", status.backlogs_dropped),
            ("solves", "Times that the fixes were worked out.", status.solves),
            ("solve_failures", "Times that this failed.", status.solve_failures),
            ("connections", "Connections made to the broker.", broker.connections if broker else 0),
        ):
            yield CounterMetricFamily(_PREFIX + name, meaning, count)
        yield _by(CounterMetricFamily, "skipped", "Messages skipped, by cause.", "cause", status.skipped)
        for name, meaning, value in (
            ("connected", "1 while connected to the broker.", bool(broker and broker.connected)),
            ("emitters", "Emitters that have a fix.", status.emitters),
            ("solve_seconds", "How long the fixes last took.", (status.solve_ms or 0) / 1e3),
            ("clients", "Open WebSockets.", status.clients),
        ):
            yield GaugeMetricFamily(_PREFIX + name, meaning, value)
        found = Counter(station.state for station in status.stations)
        stations = {state: found[state] for state in get_args(StationState)}
        yield _by(GaugeMetricFamily, "stations", "Stations, by state.", "state", stations)
        states = {state: state == status.state for state in get_args(State)}
        yield _by(GaugeMetricFamily, "state", "1 for the present state.", "state", states)


def _by(
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    meaning: str,
    label: str,
    values: Mapping[str, int],
) -> Metric:
    family = kind(_PREFIX + name, meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], float(value))
    return family
