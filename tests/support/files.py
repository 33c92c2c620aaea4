"""Recordings written from their specifications, with none of the project's code."""

import hashlib
import io
import json
import resource
import struct
import tarfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from doastream.feeds.open import open_recording
from doastream.formats.feed import Block


def items_of(*paths, channels=None, size=16):
    return list(open_recording([str(path) for path in paths], channels=channels).items(size))


def load(*paths, channels=None):
    opened = open_recording([str(path) for path in paths], channels=channels)
    data = np.concatenate([item.data for item in opened.items(16) if isinstance(item, Block)])
    assert data.shape == (opened.length, opened.channels)
    return data


def write_sigmf(stem, samples, captures=({},), top=None):
    """`samples` is (N, M) complex, or the dataset's bytes."""
    fields = {"core:version": "1.2.5", "core:datatype": "cf32_le", "core:sample_rate": 1000}
    if not isinstance(samples, bytes):
        fields["core:num_channels"] = samples.shape[1]
        samples = samples.astype("<c8").tobytes()
    fields |= top or {}
    captures = [{"core:sample_start": 0, **capture} for capture in captures]
    meta = Path(f"{stem}.sigmf-meta")
    meta.write_text(json.dumps({"global": fields, "captures": captures, "annotations": []}))
    Path(f"{stem}.sigmf-data").write_bytes(samples)
    return meta


def write_collection(stem, metas, *, pairs=False, **fields):
    entries = [(meta.stem, hashlib.sha512(meta.read_bytes()).hexdigest()) for meta in metas]
    streams = entries if pairs else [{"name": name, "hash": digest} for name, digest in entries]
    path = Path(f"{stem}.sigmf-collection")
    path.write_text(json.dumps({"collection": {"core:version": "1.2.5", "core:streams": streams, **fields}}))
    return path


def write_archive(path, members):
    with tarfile.open(path, "w") as archive:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return path


def iqf_frame(samples, index, *, kind=0, synced=1, frequency=433_000_000, overdrive=0, length=None):
    count, channels = samples.shape
    header = struct.pack(
        "<2I16s3I4x3QI4xQ2IQ3I32I4I768xI",
        *(0x2BF7B95A, kind, b"kraken5", 0, channels, 0, frequency, 2_400_000, 1000, length or count),
        *(1_700_000_000_000, 0, index, 0, 3, 32, overdrive, *[0] * 32, synced, synced, 6, 0, 7),
    )
    return header + samples.T.astype("<c8").tobytes()


@contextmanager
def room_for(size_bytes):
    """As on a disk that is nearly full: a write past this size is cut short, and the next one fails."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
