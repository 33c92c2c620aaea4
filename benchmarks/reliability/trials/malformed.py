"""Malformed frames among good ones: all counted, and the directions unchanged."""

import random
import time
from argparse import Namespace
from collections import Counter

import numpy as np

from benchmarks.reliability.trials import rig
from benchmarks.reliability.trials.bad_frames import bad_frames
from benchmarks.reliability.trials.witness import Witness
from tests.support.publisher import Publisher

TRUTH_DEG = tuple(source.angle_deg for source in rig.DEMO.sources)
DECOY_DEG = (40.0, 140.0)
BAD_PER_GOOD = 50
UNCHANGED_DEG = 0.01


def run(options: Namespace) -> list[rig.Finding]:
    good = rig.window_of_frames(TRUTH_DEG)
    # So loud that a single one in the window would take the directions over.
    ways = bad_frames(100 * rig.window_of_frames(DECOY_DEG, 40)[0])
    plan = random.Random(1).choices(ways, k=options.frames)
    expected, witness, sent = Counter(kind for kind, _ in plan), Witness(), Counter()
    with Publisher(queue=0) as publisher, rig.serve(publisher.url) as service:

        def send_good() -> None:
            publisher.send(good[sent["good"] % len(good)], time=time.time())
            sent["good"] += 1

        def send_both() -> None:
            for _ in range(min(BAD_PER_GOOD, len(plan))):
                publisher.send_parts(plan.pop()[1](publisher.seq))
            send_good()

        publisher.await_subscriber()
        with rig.repeating(send_good, rig.FRAME_S):
            clean = service.until("/doa", lambda doa: rig.shows(doa, TRUTH_DEG))
        with rig.repeating(send_both, rig.FRAME_S), witness.watching(service):
            while plan:
                time.sleep(0.1)
            time.sleep(0.5)
        status = rig.settled_status(service, publisher.seq)
    results = [seen.doa for seen in witness.sightings]
    right = [rig.angles_deg(doa) for doa in results if rig.shows(doa, TRUTH_DEG)]
    shift_deg = np.abs(np.subtract(right, rig.angles_deg(clean))).max()
    lost, accepted = Counter(status["feed"]["lost"]), status["feed"]["frames"]
    measured = (
        f"{lost.total():,} counted ({', '.join(f'{count:,} `{kind}`' for kind, count in lost.items())}); "
        f"{accepted:,} of {sent['good']:,} good frames taken in; {len(right):,} of {len(results):,} answers "
        f"`ok` and right, within {shift_deg:.4f} degrees of the clean feed's"
    )
    checks = {
        "each counted under its kind": lost == expected,
        "no good frame lost": accepted == sent["good"],
        "directions unchanged": len(right) == len(results) and shift_deg <= UNCHANGED_DEG,
        "no restart": status["worker"]["restarts"] == 0,
    }
    return [rig.Finding(f"{options.frames:,} malformed frames of {len(ways)} sorts", measured, checks)]
