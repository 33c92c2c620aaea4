"""A feed faster than ingest: memory bounded, loss counted, results fresh."""

import time
from argparse import Namespace

import numpy as np
import orjson

from benchmarks.reliability.trials import rig
from doastream.formats.wire import encode_snapshots
from tests.support.publisher import Publisher

TRUTH_DEG = (60.0, 110.0)
# The sender's queue is part of the backlog. This is as much as the simulator allows.
QUEUE_BYTES = 32 * 2**20


def run(options: Namespace) -> list[rig.Finding]:
    return [_flood(snapshots, options.seconds) for snapshots in (rig.FRAME_SNAPSHOTS, 10_000)]


def _flood(snapshots: int, seconds: float) -> rig.Finding:
    frames = rig.window_of_frames(TRUTH_DEG, snapshots)
    encoded = [encode_snapshots(frame, 0) for frame in frames]
    header = orjson.loads(encoded[0][1])
    lags_s, memory_mb, right = [], [], []
    with Publisher(queue=QUEUE_BYTES // frames[0].nbytes) as publisher, rig.serve(publisher.url) as service:

        def send() -> None:  # with the samples encoded beforehand, or it could not outrun the service
            topic, _, payload = encoded[publisher.seq % len(encoded)]
            stamped = header | {"seq": publisher.seq, "time": time.time()}
            publisher.send_parts([topic, orjson.dumps(stamped), payload])

        def look() -> None:
            doa = service.get("/doa")
            lags_s.append(time.time() - (doa["time"] or 0.0))
            right.append(rig.shows(doa, TRUTH_DEG))
            memory_mb.append(rig.memory_mb(service))

        publisher.await_subscriber()
        with rig.repeating(send, rig.FRAME_S):
            service.until_state("ok")
        with rig.repeating(look, 0.1):
            end_at = time.monotonic() + seconds
            while time.monotonic() < end_at:
                send()
        with rig.repeating(send, 0.1):  # only a later frame can show that the last ones were dropped
            time.sleep(2)
        status = rig.settled_status(service, publisher.seq)
    early_mb, late_mb = (half.max() for half in np.array_split(memory_mb, 2))
    early_s, late_s = (np.median(half) for half in np.array_split(lags_s, 2))
    accepted, lost = status["feed"]["frames"], status["feed"]["lost"]["gap"]
    measured = (
        f"{publisher.seq:,} frames sent, {accepted:,} taken in, {lost:,} counted as lost; by halves, peak "
        f"memory {early_mb:.0f} then {late_mb:.0f} MB and median lag {early_s:.2f} then {late_s:.2f} s; "
        f"worst lag {max(lags_s):.2f} s; {sum(right)} of {len(right)} polls `ok` and right"
    )
    checks = {
        "the feed outran ingest": lost > 0,
        "memory bounded": late_mb <= (1 + rig.MEMORY_SLACK) * early_mb,
        "loss counted": accepted + lost == publisher.seq == rig.counted(status),
        "results fresh": all(right) and max(lags_s) <= rig.RESULT_LIFE_S,
        "no restart": status["worker"]["restarts"] == 0,
    }
    return rig.Finding(f"{seconds:g} s flat out, {snapshots:,} snapshots a frame", measured, checks)
