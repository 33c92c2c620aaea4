"""Where the members of a SigMF archive lie. A plain one is read in place, a compressed one in memory."""

import bz2
import gzip
import lzma
import posixpath
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from doastream.errors import InputError
from doastream.formats.samples.file_span import Extent
from doastream.formats.samples.reading import reading

MAX_MEMBERS = 4096
MAX_MEMBER_HEADER_BYTES = 16 * 2**10
MAX_UNPACKED_BYTES = 2**30
COMPRESSED_SUFFIXES = (".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip", ".sigmf.tar.gz", ".sigmf.tgz")

_INFLATERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}
_ZIP, _ZSTANDARD = b"PK\x03\x04", b"\x28\xb5\x2f\xfd"
_PIECE_BYTES = 2**20


class _HeadersOnly:
    """tarfile reads as many bytes as an extended header claims, and any number of such headers."""

    def __init__(self, file: Any) -> None:
        self._file, self.allowance = file, MAX_MEMBER_HEADER_BYTES
        self.seek, self.tell = file.seek, file.tell
        self.last: bytes = b""

    def read(self, size: int) -> bytes:
        if not 0 <= size <= self.allowance:
            raise ValueError(f"a member's header is over {MAX_MEMBER_HEADER_BYTES} bytes")
        self.allowance -= size
        self.last = bytes(self._file.read(size))
        return self.last


def list_members(path: Path) -> dict[str, Extent]:
    """The regular files, by name. Links are never followed."""
    whole = Extent.of(path)
    start = bytes(whole.read(0, min(whole.size, 8)))
    if start.startswith(_ZSTANDARD):
        raise InputError(f"{path} is compressed with Zstandard; unpack it, and give the .sigmf inside")
    inflate = next((opener for magic, opener in _INFLATERS.items() if start.startswith(magic)), None)
    with reading(path):
        if start.startswith(_ZIP):
            members = dict(_zipped(whole))
        else:
            with inflate(path) if inflate else path.open("rb") as file:
                members = dict(_inflated(whole, file) if inflate else _in_place(whole, file))
    # macOS adds a ._NAME beside every file that it packs.
    return {name: extent for name, extent in members.items() if not posixpath.basename(name).startswith("._")}


def _in_place(whole: Extent, file: Any) -> Iterator[tuple[str, Extent]]:
    for name, member in _tar_members(whole.path, file):
        if member.size > whole.size - member.offset_data:
            raise ValueError("it ends inside a member")
        if member.isreg():
            yield name, whole.part(member.offset_data, member.size)


def _inflated(whole: Extent, file: Any) -> Iterator[tuple[str, Extent]]:
    content = bytearray()
    for name, member in _tar_members(whole.path, file):
        _check_unpacked(whole.path, member.offset_data + member.size)
        if member.isreg():
            yield name, _appended(whole, content, file, member.size)
    file.read(_PIECE_BYTES)  # The checksum is verified on reaching the end, after the padding.


def _zipped(whole: Extent) -> Iterator[tuple[str, Extent]]:
    content = bytearray()
    with zipfile.ZipFile(whole.path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        _check_count(whole.path, len(members))
        _check_unpacked(whole.path, sum(member.file_size for member in members))
        for member in members:
            # zipfile unpacks the other methods with no bound on memory.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{whole.path} is compressed in an unusual way; unpack it first")
            name = checked_name(str(whole.path), member.filename)
            with archive.open(member) as file:
                yield name, _appended(whole, content, file, member.file_size)


def _appended(whole: Extent, content: bytearray, file: Any, size: int) -> Extent:
    start = len(content)
    while left := start + size - len(content):
        if not (piece := file.read(min(left, _PIECE_BYTES))):
            raise ValueError("it ends inside a member")
        content += piece
    return replace(whole, start=start, size=size, unpacked=content)


def _tar_members(path: Path, file: Any) -> Iterator[tuple[str, tarfile.TarInfo]]:
    """While a member is current, `file` stands at its data."""
    headers = _HeadersOnly(file)
    with tarfile.open(fileobj=cast(Any, headers), mode="r:") as archive:
        for count, member in enumerate(archive, start=1):
            headers.allowance = MAX_MEMBER_HEADER_BYTES
            _check_count(path, count)
            if member.issparse():
                raise InputError(f"{path} holds a sparse file; unpack it, or pack it without --sparse")
            if member.size < 0:
                raise ValueError("a member has a negative size")
            yield checked_name(str(path), member.name), member
    # tarfile takes a missing or damaged header for the end, which would drop the later members.
    if headers.last != bytes(tarfile.BLOCKSIZE):
        raise ValueError("a member's header is unreadable")


def _check_count(path: Path, count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"{path} has over {MAX_MEMBERS} members; unpack it and give one recording")


def _check_unpacked(path: Path, size_bytes: int) -> None:
    if size_bytes > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB; unpack it first, "
            "and it is read in pieces"
        )


def checked_name(file: str, name: str) -> str:
    """A relative name in its plain form, if it stays within its directory."""
    steps = name.replace("\\", "/").split("/")
    if not steps[0] or steps[0][1:2] == ":" or ".." in steps or "\0" in name:
        raise InputError(
            f"{file} names {name[:60]!r}, which is not within its directory; use plain relative names"
        )
    return posixpath.normpath("/".join(steps))
