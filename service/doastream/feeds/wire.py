"""Another name for `doastream.formats.wire`."""

from doastream.formats.events import Block, LossKind
from doastream.formats.wire import (
    COVARIANCE_TOPIC,
    MAX_FRAME_BYTES,
    MAX_HEADER_BYTES,
    MAX_HEADER_DEPTH,
    MAX_QUANTITY,
    SNAPSHOTS_TOPIC,
    VERSION,
    FrameError,
    Part,
    check_size,
    decode,
    encode_covariance,
    encode_snapshots,
)

__all__ = [
    "COVARIANCE_TOPIC",
    "MAX_FRAME_BYTES",
    "MAX_HEADER_BYTES",
    "MAX_HEADER_DEPTH",
    "MAX_QUANTITY",
    "SNAPSHOTS_TOPIC",
    "VERSION",
    "Block",
    "FrameError",
    "LossKind",
    "Part",
    "check_size",
    "decode",
    "encode_covariance",
    "encode_snapshots",
]
