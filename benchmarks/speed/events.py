"""Queries on a million stored events, and the memory they take: python -m benchmarks.speed.events

Through the real routes, from a database on disk. Prints figures for docs/guide/events.md.
"""

import argparse
import tempfile
import time
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np
import psutil

from doastream.events.event import Event
from doastream.state.database import FILE_NAME, connect
from tests.support.publisher import Publisher
from tests.support.service import ServiceProcess

_DAY_S = 86_400


def fill(folder: Path, count: int, days: float) -> None:
    """Evenly over the last `days`, on 20 channels, of which each has one bearing."""
    rng, now_s = np.random.default_rng(0), time.time()
    start, channel = np.linspace(now_s - days * _DAY_S, now_s - 10, count), rng.integers(20, size=count)
    end, bearing = start + 0.02 * 500 ** rng.random(count), (137.5 * channel + rng.normal(0, 2, count)) % 360
    rows = np.column_stack([start, end, 360 - bearing, bearing, 433e6 + 25e3 * channel])
    values = (
        "NULL, ?1, ?2, 0, ?1, ?3, ?4, 2.1, ?5, 12500.5, 20.5, -30.5, 0, NULL, 1, 'north', 59.35, 18.07, 0, 1"
    )
    with closing(connect(folder / FILE_NAME)) as db:
        db.execute("BEGIN")
        db.executemany(f"INSERT INTO events ({', '.join(Event._fields)}) VALUES ({values})", rows.tolist())
        db.commit()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--days", type=float, default=30)
    args = parser.parse_args()
    oldest = f"since={-args.days * _DAY_S}&until={(1 - args.days) * _DAY_S or ''}"
    with tempfile.TemporaryDirectory() as folder, Publisher() as feed:
        fill(Path(folder), args.events, args.days)
        print(f"{sum(each.stat().st_size for each in Path(folder).iterdir()) / 1e6:.0f} MB on disk")
        flags = ("--input", feed.url, "--array", "ula:4:0.5", "--wavelength", 1)
        with ServiceProcess("serve", *flags, "--state", folder) as service:
            process = psutil.Process(service.process.pid)
            service.get("/events?limit=1")
            print(f"{process.memory_info().rss / 1e6:.0f} MB resident at the start")
            for path in (
                f"events?since=-{_DAY_S}",
                f"events?{oldest}",
                f"events?since=-{_DAY_S}&frequency=433.1MHz&bearing=350:10",
                f"events.csv?since=-{_DAY_S}",
                f"events/histogram?since=-{_DAY_S}",
                f"events/histogram?since=-{7 * _DAY_S}",
                "events.csv",
            ):
                started, cpu_s = time.perf_counter(), sum(process.cpu_times()[:2])
                with httpx.stream(
                    "GET", f"http://{service.address}/{path}", trust_env=False, timeout=60
                ) as answer:
                    size = sum(map(len, answer.raise_for_status().iter_bytes()))
                wall_s, cpu_s = time.perf_counter() - started, sum(process.cpu_times()[:2]) - cpu_s
                print(
                    f"{path}: {wall_s:.3f} s, {cpu_s:.2f} s of CPU, {size / 1e6:.2f} MB, "
                    f"then {process.memory_info().rss / 1e6:.0f} MB resident"
                )


if __name__ == "__main__":
    main()
