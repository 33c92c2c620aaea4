"""What `estimate` writes: directions over time as CSV or JSON Lines. See docs/reference/files.md."""

import csv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import orjson

from doastream.api.bodies import learnt_body
from doastream.errors import SetupError
from doastream.model.pose import Pose
from doastream.offline.timeline import Moment
from doastream.runtime.messages import Heard

VERSION = 1
TABLE_SUFFIXES = (".csv", ".jsonl", ".ndjson")
_SHARED = ("version", "snapshot", "elapsed_s", "time", "frequency_hz", "snapshots", "fit_good")
_PER_SOURCE = (
    *("track_id", "angle_deg", "std_deg", "power_db", "snr_db", "bearing_deg", "mirror_bearing_deg"),
    *("smoothed_deg", "smoothed_bearing_deg", "rate_deg_s"),
)
# Programs may count columns, so within a version new ones go at the end.
_COLUMNS = (
    *(*_SHARED, *_PER_SOURCE, "detail"),
    *("elevation_deg", "elevation_std_deg", "smoothed_elevation_deg", "coupling_db"),
    *("spread_deg", "echo_of", "noise_model", "bandwidth_hz", "signal_id"),
    *("latitude_deg", "longitude_deg", "heading_deg", "heading_std_deg", "guess"),
)


@contextmanager
def created(name: str, suffixes: tuple[str, ...]) -> Iterator[IO[Any]]:
    """A new file, as text if it is a table. It is removed again if the run fails before it holds anything."""
    path = Path(name)
    if path.suffix.lower() not in suffixes:
        raise SetupError(f"cannot tell which format {name!r} should have; end it in {', '.join(suffixes)}")
    try:
        file = path.open("x", encoding="utf-8", newline="") if suffixes == TABLE_SUFFIXES else path.open("xb")
        try:
            with file:
                yield file
        except BaseException:
            if not path.stat().st_size:
                path.unlink()
            raise
    except FileExistsError:
        raise SetupError(f"{name} exists, and is never overwritten; choose another name") from None
    except OSError as error:
        raise SetupError(f"cannot write {name}: {error.strerror}; check the directory and the disk") from None


def table_writer(file: IO[str]) -> Callable[[Moment], object]:
    if not file.name.lower().endswith(".csv"):
        return lambda moment: file.write(orjson.dumps(_record(moment) | _nested(moment)).decode() + "\n")
    table = csv.DictWriter(file, _COLUMNS, extrasaction="ignore")
    has_header = False

    def write(moment: Moment) -> None:
        nonlocal has_header
        if not has_header:
            table.writeheader()
            has_header = True
        record = _record(moment)
        of_signal = {heard.id: _signal_record(moment, heard) for heard in moment.estimate.signals}
        for source in record["sources"] or [{}]:
            own = of_signal.get(source.get("signal_id", 0), record)
            detail = own["detail"]
            if (detail or "").startswith(("=", "+", "-", "@")):  # a spreadsheet would run it
                detail = "'" + detail
            table.writerow(source | own | {"detail": detail})

    return write


def _nested(moment: Moment) -> dict[str, Any]:
    """What a table has no place for. Each signal has a window of its own, and so a pose."""
    signals = [
        {"id": heard.id, "age_s": heard.age_s, **(heard.estimate.pose or Pose()).served()}
        for heard in moment.estimate.signals
    ]
    nested = {"signals": signals, "learnt": learnt_body(moment.learnt)}
    return {name: value for name, value in nested.items() if value}


def _signal_record(moment: Moment, heard: Heard) -> dict[str, Any]:
    return _record(moment._replace(frequency_hz=heard.frequency_hz, estimate=heard.estimate))


def _record(moment: Moment) -> dict[str, Any]:
    place, fit = (
        (moment.snapshot, moment.elapsed_s, moment.time, moment.frequency_hz),
        moment.estimate.fit or {},
    )
    shared = (VERSION, *place, moment.estimate.snapshots, fit.get("good"))
    return dict(zip(_SHARED, shared, strict=True)) | {
        "sources": moment.estimate.sources,
        "detail": "; ".join(moment.estimate.notes) or None,
        "coupling_db": fit.get("coupling_db"),
        "noise_model": moment.estimate.noise_model,
        **(moment.estimate.pose or Pose()).served(),
    }
