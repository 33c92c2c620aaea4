"""Where the members of a SigMF archive lie, so that they can be read in place."""

import io
import posixpath
import tarfile
from pathlib import Path

from doastream.errors import InputError
from doastream.formats.samples.file_span import Extent
from doastream.formats.samples.reading import reading

MAX_MEMBERS = 4096
MAX_MEMBER_HEADER_BYTES = 16 * 2**10

_COMPRESSED = (b"\x1f\x8b", b"\xfd7zXZ", b"BZh9", b"PK\x03\x04", b"\x28\xb5\x2f\xfd")


class _HeadersOnly(io.FileIO):
    """tarfile reads as many bytes as an extended header claims, and any number of such headers."""

    allowance = MAX_MEMBER_HEADER_BYTES

    def read(self, size: int | None = -1, /) -> bytes:
        if size is None or not 0 <= size <= self.allowance:
            raise ValueError(f"a member's header is over {MAX_MEMBER_HEADER_BYTES} bytes")
        self.allowance -= size
        return super().read(size)


def list_members(path: Path) -> dict[str, Extent]:
    """The regular files, by name. Links are never followed."""
    whole, members = Extent.of(path), {}
    if bytes(whole.read(0, min(whole.size, 8))).startswith(_COMPRESSED):
        raise InputError(f"{path} is compressed; unpack it, and give the files or the plain .sigmf inside")
    with reading(path), _HeadersOnly(path) as file, tarfile.open(fileobj=file, mode="r:") as archive:
        for count, member in enumerate(archive):
            file.allowance = MAX_MEMBER_HEADER_BYTES
            if count == MAX_MEMBERS:
                raise InputError(f"{path} has over {MAX_MEMBERS} members; unpack it and give one recording")
            if member.issparse():
                raise InputError(f"{path} holds a sparse file; unpack it, or pack it without --sparse")
            if not 0 <= member.size <= whole.size - member.offset_data:
                raise ValueError("it ends inside a member")
            name = checked_name(str(path), member.name)
            # macOS adds a ._NAME beside every file that it packs.
            if member.isreg() and not posixpath.basename(name).startswith("._"):
                members[name] = whole.part(member.offset_data, member.size)
        # tarfile takes a missing or damaged header for the end, which would drop the later members.
        if any(whole.read(archive.offset, tarfile.BLOCKSIZE)):
            raise ValueError("a member's header is unreadable")
    return members


def checked_name(file: str, name: str) -> str:
    """A relative name in its plain form, if it stays within its directory."""
    steps = name.replace("\\", "/").split("/")
    if not steps[0] or steps[0][1:2] == ":" or ".." in steps or "\0" in name:
        raise InputError(
            f"{file} names {name[:60]!r}, which is not within its directory; use plain relative names"
        )
    return posixpath.normpath("/".join(steps))
