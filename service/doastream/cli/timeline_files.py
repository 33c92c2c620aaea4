"""What `estimate` writes: directions over time as CSV or JSON Lines. See docs/reference/files.md."""

import csv
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

from doastream.api.bodies import offline_body
from doastream.errors import SetupError
from doastream.formats.text.cells import inert
from doastream.model.pose import Pose
from doastream.offline.timeline import TimedEstimate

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
def created(name: str, suffixes: tuple[str, ...]) -> Iterator[Callable[[bytes], None]]:
    """Appends to a new file, each piece whole or not at all. A run that fails leaves no empty file."""
    path, size_bytes = Path(name), 0
    if path.suffix.lower() not in suffixes:
        raise SetupError(f"cannot tell which format {name!r} should have; end it in {', '.join(suffixes)}")

    def append(content: bytes) -> None:
        nonlocal size_bytes
        with _writing(name):
            written = 0
            while written < len(content):
                written += file.write(content[written:])
        size_bytes += written

    with _writing(name), io.FileIO(path, "x") as file:
        try:
            yield append
        except BaseException:
            file.truncate(size_bytes)
            if not size_bytes:
                path.unlink()
            raise


@contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        yield
    except FileExistsError:
        raise SetupError(f"{name} exists, and is never overwritten; choose another name") from None
    except OSError as error:
        raise SetupError(f"cannot write {name}: {error.strerror}; check the directory and the disk") from None


def table_rows(name: str, moment: TimedEstimate, seq: int) -> bytes:
    """In the format of the file's name. `seq` counts the estimates from 1."""
    record = _record(moment)
    if not name.lower().endswith(".csv"):
        doa = offline_body(moment.estimate, moment.learnt, seq, moment.time)
        # Readers of earlier releases' files expect a list, in the estimate's order.
        by_id = {signal["id"]: signal for signal in doa["signals"] or ()}
        doa["signals"] = [by_id[signal.id] for signal in moment.estimate.signals]
        return orjson.dumps(record | doa) + b"\n"
    table = csv.DictWriter(text := io.StringIO(), _COLUMNS, extrasaction="ignore")
    if seq == 1:
        table.writeheader()
    of_signal = {
        heard.id: _record(moment._replace(frequency_hz=heard.frequency_hz, estimate=heard.estimate))
        for heard in moment.estimate.signals
    }
    for source in record["sources"] or [{}]:
        own = of_signal.get(source.get("signal_id", 0), record)
        table.writerow(source | own | {"detail": inert(own["detail"])})
    return text.getvalue().encode()


def _record(moment: TimedEstimate) -> dict[str, Any]:
    when, fit = (
        (moment.snapshot, moment.elapsed_s, moment.time, moment.frequency_hz),
        moment.estimate.fit or {},
    )
    shared = (VERSION, *when, moment.estimate.snapshots, fit.get("good"))
    return dict(zip(_SHARED, shared, strict=True)) | {
        "sources": moment.estimate.sources,
        "detail": "; ".join(moment.estimate.notes) or None,
        "coupling_db": fit.get("coupling_db"),
        "noise_model": moment.estimate.noise_model,
        **(moment.estimate.pose or Pose()).served(),
    }
