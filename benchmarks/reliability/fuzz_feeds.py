"""Fuzz one live feed's parser with atheris, which is installed separately: pip install atheris

    python -m benchmarks.reliability.fuzz_feeds {wire,gnuradio,kraken,kraken2} -max_total_time=30

A parser may refuse its input with an InputError. Any other exception, or a warning, is a finding.
"""

import io
import math
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["doastream.feeds", "doastream.formats"]):
    from doastream.feeds.gnuradio import feed as gnuradio
    from doastream.feeds.kraken import v2 as kraken2
    from doastream.formats import wire
    from doastream.formats.kraken import frame as kraken_frame

from doastream.errors import InputError
from doastream.formats.feed import Block
from tests.support.gnuradio import ramp, real, tagged, timestamp
from tests.support.kraken import v1_frame, v2_packet

SEPARATOR = b"\xfe|\xfe"
SINKS = [
    gnuradio.parse_url(f"gnuradio://127.0.0.1:1?{query}")
    for query in ("", "vlen=1", "vlen=8&tags=1", "dtype=ci16_be")
]


def check(item):
    if not isinstance(item, Block):
        assert item.detail.isprintable()
        return
    assert item.data.ndim == 2
    assert item.data.size
    assert all(value is None or 0 < value < math.inf for value in (item.frequency_hz, item.sample_rate_hz))
    assert item.time is None or math.isfinite(item.time)


def fuzz_wire(data):
    check(wire.decode(data.split(SEPARATOR))[1])


def fuzz_gnuradio(data):
    for sink in SINKS:
        stream = sink.stream(4)
        for index, message in enumerate(data.split(SEPARATOR)):
            try:
                items = stream.items([message], skip=index == 2)
            except InputError as error:
                raise AssertionError("a live feed returns a Loss and never raises") from error
            for item in items:
                check(item)


def fuzz_kraken(data):
    check(kraken_frame.block(kraken_frame.parse_header(data), data[kraken_frame.HEADER_BYTES :]))


def fuzz_kraken2(data):
    stream = io.BytesIO(data)

    def take(size):
        assert size <= wire.MAX_FRAME_BYTES
        if len(chunk := stream.read(size)) < size:
            raise InputError("cut off")
        return chunk

    packet = kraken2.read_packet(take)
    if packet.unusable_because is None:
        check(packet.block(1.0))


SAMPLES = ramp(0, 2)
TAGS = [(0, "rx_time", timestamp(1_700_000_000, 0.5)), (1, "rx_rate", real(8)), (1, "rx_freq", real(1e8))]
TARGETS = {
    "wire": (
        fuzz_wire,
        [
            SEPARATOR.join(wire.encode_snapshots(SAMPLES, 1, time=1, sample_rate_hz=2, frequency_hz=3)),
            SEPARATOR.join(wire.encode_covariance(np.eye(2), 9, 1)),
            SEPARATOR.join(wire.encode_covariance(np.eye(2, dtype=np.complex64), 9, 1)),
        ],
    ),
    "gnuradio": (
        fuzz_gnuradio,
        [SEPARATOR.join(tagged(n * step, SAMPLES, *TAGS) for n in range(4)) for step in (1, 2, 4, 8)],
    ),
    "kraken": (fuzz_kraken, [v1_frame(SAMPLES), v1_frame(SAMPLES, bit_depth=8)]),
    "kraken2": (fuzz_kraken2, [v2_packet(SAMPLES)]),
}


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in TARGETS:
        sys.exit(__doc__)
    target, seeds = TARGETS[sys.argv[1]]
    warnings.simplefilter("error")

    def run(data):
        with suppress(InputError):
            target(data)

    with tempfile.TemporaryDirectory() as corpus:
        for index, seed in enumerate(seeds):
            (Path(corpus) / str(index)).write_bytes(seed)
        atheris.Setup([sys.argv[0], corpus, "-seed=1", *sys.argv[2:]], run)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
