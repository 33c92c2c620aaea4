"""Named arrays and a JSON header in one .npz, with a version. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.errors import InputError

VERSION = 1
HEADER = "doastream"
_MOST_BYTES = 2**30

Arrays = dict[str, NDArray[Any]]


def pack(header: Mapping[str, Any], arrays: Arrays) -> bytes:
    members: dict[str, Any] = {HEADER: np.array(json.dumps({"version": VERSION, **header})), **arrays}
    np.savez(file := io.BytesIO(), **members)
    return file.getvalue()


def unpack(body: bytes) -> tuple[dict[str, Any], Arrays]:
    """Raises InputError."""
    try:
        with np.load(io.BytesIO(body), allow_pickle=False) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > _MOST_BYTES:
                raise ValueError("it is too large")
            arrays = dict(archive)
        header = dict(json.loads(str(arrays.pop(HEADER))))
    except (ValueError, TypeError, KeyError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it is damaged ({error!s:.80})") from None
    if (version := header.get("version")) != VERSION:
        raise InputError(f"it has version {version!r:.20}, and this release reads {VERSION}")
    return header, arrays


def is_archive(path: str) -> bool:
    """As opposed to any other file, such as a recording in .npz."""
    if not Path(path).is_file():  # a pipe can be read only once
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{HEADER}.npy" in archive.namelist()
    except (OSError, ValueError, zipfile.BadZipFile):
        return False
