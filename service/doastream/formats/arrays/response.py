"""The files that hold an array's response: an .npz or a table in text. See docs/reference/files.md."""

import io
import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.errors import DoaError, InputError, SetupError
from doastream.formats.arrays.response_table import VERSION, check_version, format_response, parse_response
from doastream.formats.samples.numpyfile import _numeric_members
from doastream.formats.samples.reading import reading
from doastream.formats.text.cells import MAX_LINES, read_table
from doastream.formats.text.decoding import MAX_TEXT_BYTES, read_start
from doastream.model.response import MAX_VALUES, Response

_NEEDED = ("azimuth_deg", "response")
_OPTIONAL = ("elevation_deg", "wavelength_m", "positions_m", "error_db")


def read_response(path: str | PathLike[str]) -> Response:
    """Raises InputError, in one line that names the file."""
    start = read_start(path, len(np.lib.format.MAGIC_PREFIX))
    if start == np.lib.format.MAGIC_PREFIX:
        raise InputError(f"{path} holds one array and no angles; save an .npz with {' and '.join(_NEEDED)}")
    if not start.startswith((b"PK\3\4", b"PK\5\6")):
        return read_table(path, parse_response)
    with reading(Path(path)), zipfile.ZipFile(path) as archive:
        sizes = {name: header.data_bytes for name, header in _numeric_members(Path(path), archive).items()}
        try:
            return _from_archive(archive, sizes)
        except DoaError as error:
            raise InputError(f"{path}: {error}") from None


def encode_response(response: Response, name: str) -> bytes:
    """The content of a file of this name: an .npz if it ends so, and otherwise text."""
    if not name.lower().endswith(".npz"):
        text = format_response(response)
        if len(text) > MAX_TEXT_BYTES or text.count("\n") > MAX_LINES:
            raise SetupError("the response is too large for a text file; give a name that ends in .npz")
        return text.encode()
    arrays: dict[str, Any] = {key: getattr(response, key) for key in ("azimuth_deg", *_OPTIONAL)}
    arrays |= {"version": VERSION, "response": response.values}
    content = io.BytesIO()
    np.savez(content, **{key: value for key, value in arrays.items() if value is not None})
    return content.getvalue()


def _from_archive(archive: zipfile.ZipFile, sizes: dict[str, int]) -> Response:
    """`sizes` holds the bytes that each numeric member claims."""

    def load(key: str) -> NDArray[Any] | None:
        if f"{key}.npy" not in archive.namelist():
            return None
        if key not in sizes:
            raise InputError(f"{key} does not hold plain numbers; save it as a numeric array")
        if sizes[key] > 16 * MAX_VALUES:
            raise InputError(f"{key} holds over {MAX_VALUES} numbers; use coarser steps")
        with archive.open(f"{key}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    check_version(_scalar("version", load("version")))
    azimuth_deg, values = map(load, _NEEDED)
    if azimuth_deg is None or values is None:
        found = ascii(", ".join(sizes))[1:-1][:100] or "no arrays"
        raise InputError(f"a response needs {' and '.join(_NEEDED)}, and this holds {found}; save those")
    elevation_deg, wavelength_m, positions_m, error_db = map(load, _OPTIONAL)
    # Passed over, this would put a raised source on the horizon.
    if elevation_deg is None and (other := next((k for k in sizes if k.lower().startswith("elev")), None)):
        raise InputError(f"{other[:30]!r} is not understood; name it elevation_deg, and give degrees")
    if values.dtype.kind != "c":
        raise InputError("the response is real, so it holds no phases; save complex numbers")
    if elevation_deg is not None and elevation_deg.size == 1 and values.ndim == 2:
        values = values[:, None]
    return Response(
        azimuth_deg,
        values,
        elevation_deg,
        wavelength_m=_scalar("wavelength_m", wavelength_m),
        positions_m=positions_m,
        error_db=_scalar("error_db", error_db),
    )


def _scalar(key: str, value: NDArray[Any] | None) -> float | None:
    if value is not None and (value.size != 1 or value.dtype.kind == "c"):
        raise InputError(f"{key} must be one real number; save one file for each")
    return None if value is None else float(value.item())
