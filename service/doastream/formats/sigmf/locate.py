"""From SigMF paths of any kind to the streams in them."""

import os
import posixpath
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from doastream.errors import InputError
from doastream.formats.samples.file_span import Extent
from doastream.formats.samples.filenames import natural_key, unshuffled
from doastream.formats.samples.reading import MAX_CHANNELS
from doastream.formats.sigmf.archive import COMPRESSED_SUFFIXES, checked_name, list_members
from doastream.formats.sigmf.fields import ARCHIVE, COLLECTION, DATA, META, SUFFIXES, Fields
from doastream.formats.sigmf.stream import Stream, matches_hash, parse_stream

Take = list[Stream]
"""Streams that were recorded at the same time, in channel order."""


@dataclass(frozen=True, slots=True)
class _Folder:
    """A directory or an archive."""

    prefix: str
    find: Callable[[str], Extent | None]

    def get(self, name: str) -> Extent:
        if (extent := self.find(name)) is None:
            raise InputError(f"{self.prefix}{name[:200]} is missing; keep a recording's files together")
        return extent

    def load(self, name: str) -> Fields:
        return Fields.load(self.prefix + name, self.get(name))


def find_takes(paths: Sequence[Path]) -> list[Take]:
    """In time order. The several files of one recording or collection, as a glob gives them, count once."""
    own = [path for path in paths if path.name.lower().endswith(SUFFIXES + COMPRESSED_SUFFIXES)]
    named = dict.fromkeys(path.with_suffix(META) if path.suffix.lower() == DATA else path for path in own)
    takes = [take for path in unshuffled(list(named)) for take in _takes_at(path)]
    collected = {_identity(stream) for take in takes for stream in take if stream.collection}
    takes = [take for take in takes if take[0].collection or _identity(take[0]) not in collected]
    datasets = {stream.samples.extent.path for take in takes for stream in take}
    for path in set(paths) - set(own):
        if path.absolute() not in datasets:
            raise InputError(f"{path} is not part of the SigMF recording given with it; give one format")
    return _merged(takes)


def _identity(stream: Stream) -> tuple[Path, int]:
    return stream.samples.extent.path, stream.samples.extent.start


def _merged(takes: list[Take]) -> list[Take]:
    """Loose recordings are one take if they have a channel each, or say that they hold different elements."""
    streams = [stream for take in takes for stream in take]
    is_loose = len(streams) == len(takes)
    if is_loose and (all(stream.samples.channels == 1 for stream in streams) or is_numbered(streams)):
        return [_in_element_order(streams)]
    return takes


def is_numbered(streams: Sequence[Stream]) -> bool:
    return len({stream.first_element for stream in streams} - {None}) == len(streams)


def _in_element_order(streams: Take) -> Take:
    return sorted(streams, key=lambda stream: stream.first_element or 0) if is_numbered(streams) else streams


def _takes_at(path: Path) -> list[Take]:
    if path.name.lower().endswith((ARCHIVE, *COMPRESSED_SUFFIXES)):
        return _archived(path)

    def find(name: str) -> Extent | None:
        is_there = os.path.isfile(path.parent / name)  # noqa: PTH113 (pathlib raises on an overlong name)
        return Extent.of(path.parent / name, may_grow=not name.endswith(META)) if is_there else None

    folder = _Folder(str(path).removesuffix(path.name), find)
    return [
        _collected(folder, path.name) if path.suffix.lower() == COLLECTION else [_stream(folder, path.name)]
    ]


def _archived(path: Path) -> list[Take]:
    members = list_members(path)

    def find(name: str) -> Extent | None:
        # A collection names its recordings without the directories that they are packed in.
        deeper = [extent for member, extent in members.items() if member.endswith(f"/{name}")]
        return members.get(name) or (deeper[0] if len(deeper) == 1 else None)

    folder = _Folder(f"{path}:", find)
    collections = [name for name in members if name.endswith(COLLECTION)]
    if len(collections) > 1:
        raise InputError(f"{path} holds several collections; unpack it and give one of them")
    if collections:
        return [_collected(folder, collections[0])]
    names = sorted((name for name in members if name.endswith(META)), key=natural_key)
    if not names:
        raise InputError(f"{path} holds no {META} file; check that it is a whole SigMF archive")
    return _merged([[_stream(folder, name)] for name in names])


def _collected(folder: _Folder, name: str) -> Take:
    collection = folder.load(name).child("collection")
    collection.check_extensions()
    streams: dict[str, Stream] = {}
    for entry in collection.items("core:streams", MAX_CHANNELS):
        stem, stated = _entry(collection, entry)
        member = checked_name(collection.file, stem).removesuffix(META) + META
        beside = posixpath.join(posixpath.dirname(name), member)
        member = beside if folder.find(beside) else member
        if member in streams:
            raise InputError(f"{collection.file} lists {stem[:60]!r} twice; list each recording once")
        streams[member] = replace(_stream(folder, member), collection=collection)
        if stated and not matches_hash(folder.get(member), stated):
            raise InputError(
                f"{folder.prefix}{member} does not match its hash in {collection.file}; "
                "if you edited it, update or empty that hash"
            )
    if not streams:
        raise collection.bad("core:streams", "a list of the collection's recordings")
    return _in_element_order(list(streams.values()))


def _entry(collection: Fields, entry: object) -> tuple[str, str | None]:
    match entry:
        case {"name": str(name), "hash": str(stated)} | [str(name), str(stated)]:
            return name, stated
        case {"name": str(name)}:
            return name, None
    raise collection.bad("core:streams", 'a list of {"name": ..., "hash": ...}')


def _stream(folder: _Folder, name: str) -> Stream:
    meta = folder.load(name)
    top = meta.child("global")
    if top.flag("core:metadata_only"):
        raise InputError(f"{meta.file} is metadata only; give a recording that has its samples")
    data_name = name[: -len(META)] + DATA
    if dataset := top.text("core:dataset"):
        if "/" in checked_name(meta.file, dataset):
            raise top.bad("core:dataset", "the name of a file in the same directory")
        data_name = posixpath.join(posixpath.dirname(name), dataset)
    return parse_stream(meta, folder.get(data_name))
