"""Ways to break the wire format, each with the kind of loss that docs/reference/api.md gives it."""

from collections.abc import Callable

import numpy as np
import orjson

from doastream.formats.wire import MAX_HEADER_BYTES, encode_covariance, encode_snapshots

Maker = Callable[[int], list[bytes]]
"""From a sequence number to a message's parts."""


def bad_frames(samples: np.ndarray) -> list[tuple[str, Maker]]:
    """Each is a frame of these (N, M) samples, or of their covariance, with one fault."""
    rows, columns = samples.shape
    covariance = samples.T @ samples.conj() / rows
    good = encode_snapshots(samples, 0)
    topic, header, payload = good
    noise = np.random.default_rng(0).bytes

    def fixed(*parts: bytes) -> Maker:
        return lambda _: list(parts)

    def amended(parts: list[bytes], **fields: object) -> Maker:
        fields_before = orjson.loads(parts[1])
        return lambda seq: [parts[0], orjson.dumps(fields_before | {"seq": seq} | fields), parts[2]]

    def of_covariance(matrix: np.ndarray, **fields: object) -> Maker:
        return amended(encode_covariance(matrix, rows, 0), **fields)

    def spoilt(values: np.ndarray, value: float) -> np.ndarray:
        values = values.copy()
        values[-1, 1] = value
        return values

    bad_headers = (
        b"",
        b"[]",
        b"null",
        b"{}",
        b"\xff\xfe",
        header[:-5],
        b'{"v": NaN}',
        b"[" * 5000,
        noise(80),
    )
    bad_fields = {
        "v": (2, "1", True),
        "seq": (-1, 1.5, None),
        "dtype": ("complex64", 7, None),
        "shape": ([rows], [0, columns], [-rows, -columns], [float(rows), columns], "\x1b[2J"),
        "time": ("now", -1),
        "sample_rate_hz": (0, 1e300),
        "frequency_hz": (-1e9, []),
        "extra": (orjson.loads("[" * 40 + "]" * 40),),
    }
    makers = {
        "malformed": [
            fixed(b""),
            fixed(payload),
            fixed(topic, header),
            fixed(*good, b""),
            fixed(*good * 10),
            fixed(payload[:64], topic, header),
            amended([b"spectra", header, payload]),
            *(fixed(topic, text, payload) for text in bad_headers),
            *(amended(good, **{key: value}) for key, values in bad_fields.items() for value in values),
            of_covariance(covariance, snapshots=0),
            of_covariance(np.triu(covariance)),
            of_covariance(-covariance),
        ],
        "wrong_size": [
            *(amended([topic, header, data]) for data in (b"", payload[:-1], payload + bytes(8))),
            amended(good, dtype="cf64_le"),
            amended(encode_snapshots(samples.T, 0)),
            amended(encode_snapshots(samples[:, 1:], 0)),
            of_covariance(covariance[1:]),
            of_covariance(covariance[1:, 1:]),
        ],
        "oversized": [amended(good, shape=[2**40, columns]), amended(good, note="x" * MAX_HEADER_BYTES)],
        "non_finite": [
            *(amended(encode_snapshots(spoilt(samples, value), 0)) for value in (np.nan, np.inf, -np.inf)),
            of_covariance(spoilt(covariance, np.nan)),
        ],
    }
    return [(kind, maker) for kind, of_kind in makers.items() for maker in of_kind]
