"""From what the user typed to a feed or a recording. A new format is one row in a table here."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from doastream.errors import InputError, SetupError
from doastream.feeds.replay import ReplayFeed
from doastream.feeds.schemes import live_forms, scheme_of
from doastream.formats.address import Options
from doastream.formats.feed import Feed, Recording
from doastream.formats.kraken import iqf
from doastream.formats.samples import hdf5, matfile, numpyfile, rawfile, sound, textfile
from doastream.formats.samples.elements import open_together
from doastream.formats.samples.excerpt import WHOLE, Trim, trimmed
from doastream.formats.samples.filenames import find_files, split_query, unshuffled
from doastream.formats.samples.joined import Described
from doastream.formats.sigmf import archive, fields, locate, reader, spatial
from doastream.model.array import Array


@dataclass(frozen=True, slots=True)
class _Format:
    open: Callable[[Path, int | None, Options], Recording]
    """Takes the path, the array's channel count and the options."""
    options: tuple[str, ...] = ()
    open_series: Callable[[Sequence[Path]], Recording] | None = None
    """For a format whose files only make sense together."""


def _series(open_files: Callable[[Sequence[Path]], Recording]) -> _Format:
    return _Format(lambda path, *_: open_files([path]), (), open_files)


_SIGMF = _series(reader.open_sigmf)
_RAW = _Format(rawfile.open_raw, ("dtype", "channels", "iq"))
_SOUND = _Format(lambda path, *_: sound.SoundRecording(path), ("iq",))
_HDF5 = _Format(hdf5.open_hdf5, ("variable", "iq"))
_FORMATS: dict[str, _Format] = {
    **dict.fromkeys(fields.SUFFIXES, _SIGMF),
    **dict.fromkeys(sound.SUFFIXES, _SOUND),
    ".iqf": _series(iqf.IqfRecording),
    ".npy": replace(_HDF5, open=numpyfile.open_npy),
    ".npz": replace(_HDF5, open=numpyfile.open_npz),
    ".mat": replace(_HDF5, open=matfile.open_mat),
    **dict.fromkeys(rawfile.SUFFIX_DATATYPES, _RAW),
}
_RARER_FORMATS: dict[str, _Format] = {
    **dict.fromkeys(archive.COMPRESSED_SUFFIXES, _SIGMF),
    **dict.fromkeys(sound.OTHER_SUFFIXES, _SOUND),
    **dict.fromkeys(hdf5.SUFFIXES, _HDF5),
}
"""In a directory these count only if it has none of the others, of which they are often copies."""
_COMMON_OPTIONS = ("rate", "frequency", "dc")
_COMPRESSED = (".gz", ".xz", ".bz2", ".zip", ".zst")

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _File:
    path: Path
    format: _Format
    options: Options

    def open(self, channels: int | None) -> Recording:
        return self.format.open(self.path, channels, self.options)


def open_feed(url: str, *, channels: int | None, trim: Trim = WHOLE) -> Feed:
    """The live feed at `url`, or a paced replay if it is a recording's path, pattern or directory."""
    if scheme := scheme_of(url):
        if any(trim):
            flag = "--start" if trim.start_s else "--duration"
            raise SetupError(f"{flag} trims a recording, and the input is live; leave it out")
        return scheme.open(url, channels)
    files = _parse_replay(url)
    options, recording = files[0].options, trimmed(_open(files, channels), trim)
    return ReplayFeed(recording, loop=options.flag("loop"), rate_hz=options.positive("rate"))


def open_recording(paths: Sequence[str], *, channels: int | None) -> Recording:
    """Single-channel files side by side, and others one after another. Each path may end in `?OPTIONS`."""
    files = _find_all(paths)
    recording = _open(files, channels)
    if (rate_hz := _common_options(files).positive("rate")) and rate_hz != recording.sample_rate_hz:
        raise InputError(f"the recording states a rate of {recording.sample_rate_hz:g} Hz; leave out ?rate=")
    return recording


def recording_array(paths: Sequence[str], channels: Sequence[int] | None = None) -> Array | None:
    """The geometry that the recording states, if any: of all its channels, or of `channels` in that order."""
    takes = _sigmf_takes(paths)
    return spatial.array_of(takes, channels) if takes else None


def recording_heading(paths: Sequence[str]) -> float | None:
    """The compass direction of the +x axis of `recording_array`, if the recording states a fixed one."""
    return spatial.heading_of(_sigmf_takes(paths))


def _sigmf_takes(paths: Sequence[str]) -> list[locate.Take]:
    files = [file for text in paths if not scheme_of(os.fspath(text)) for file in _find(text, ("loop",))]
    is_sigmf = any(file.format is _SIGMF for file in files)
    return locate.find_takes([file.path for file in files]) if is_sigmf else []


def _open(files: Sequence[_File], channels: int | None) -> Recording:
    options = _common_options(files)
    recording, frequency_hz = _open_files(files, channels), options.positive("frequency")
    if frequency_hz and recording.frequency_hz not in (None, frequency_hz):
        raise InputError(
            f"the recording states a frequency of {recording.frequency_hz:g} Hz; override it with --frequency"
        )
    dc_offset = options.flag("dc") if "dc" in options.values else None
    return Described(recording, options.positive("rate"), frequency_hz, dc_offset)


def _open_files(files: Sequence[_File], channels: int | None) -> Recording:
    paths = [file.path for file in files]
    if series := next((file for file in files if file.format.open_series), None):
        assert series.format.open_series
        # A SigMF dataset may have any suffix, so its reader decides what belongs.
        if series.format is not _SIGMF and any(file.format is not series.format for file in files):
            raise InputError(f"{series.path} is given with files of another format; give one format")
        return series.format.open_series(paths)
    if (ordered := unshuffled(paths)) != paths:
        by_path = {file.path: file for file in files}
        files = [by_path[path] for path in ordered]
    if len(files) > 1:
        files = _with_channel_counts(files, channels)
    iq = next((file.options.flag("iq") for file in files if "iq" in file.options.values), None)
    return open_together([file.open for file in files], ordered, channels, iq)


def _with_channel_counts(files: Sequence[_File], channels: int | None) -> list[_File]:
    """Several raw files are one per element if that fits. Read the wrong way, they still give a direction."""
    unsaid = [file for file in files if file.format is _RAW and "channels" not in file.options.values]
    if not unsaid:
        return list(files)
    single = {
        file.path: replace(file, options=Options(file.options.values | {"channels": "1"})) for file in unsaid
    }
    first = single[unsaid[0].path]
    if len(files) != channels or not rawfile.holds_one_channel(first.path, first.options, len(files)):
        raise InputError(
            "several raw files could be one per element or one after another; say how many channels "
            f"each holds, as in '*{first.path.suffix}?channels=1' (with the quotes)"
        )
    _log.warning("each of the %d raw files is taken as one element; ?channels=M says otherwise", len(files))
    return [single.get(file.path, file) for file in files]


def _common_options(files: Sequence[_File]) -> Options:
    """Those that describe the whole recording, on whichever path they were given."""
    values: dict[str, str] = {}
    for file in files:
        for key in file.options.values.keys() & _COMMON_OPTIONS:
            if values.setdefault(key, file.options.values[key]) != file.options.values[key]:
                raise InputError(f"the files are given different values of ?{key}=; give it once")
    return Options(values)


def _parse_replay(url: str) -> list[_File]:
    if url.rpartition(":")[2].isdecimal() and ":" in url:
        raise SetupError(f"the input {url!r} has no scheme; write {live_forms()}")
    try:
        files = _find(url, ("loop",))
    except InputError as error:
        raise SetupError(str(error)) from None
    options = files[0].options
    for key in ("rate", "frequency", "channels"):
        options.positive(key)
    for key in ("loop", "dc", "iq"):
        options.flag(key)
    return files


def _find_all(paths: Sequence[str]) -> list[_File]:
    if not paths:
        raise InputError("no recording was given; name at least one file")
    return [file for text in paths for file in _find(text)]


def _find(text: str, extra_options: tuple[str, ...] = ()) -> list[_File]:
    name, query = split_query(os.fspath(text))
    files = []
    # Last come files of any name, if the options say what they hold or the pattern names a suffix.
    any_name = [("",)] if "dtype=" in query or Path(name).suffix[1:].isalnum() else []
    for path in find_files(name, [tuple(_FORMATS), tuple(_RARER_FORMATS), *any_name]):
        found = _format_of(path, query)
        files.append(
            _File(path, found, Options.parse(query, [*extra_options, *_COMMON_OPTIONS, *found.options]))
        )
    return files


def _format_of(path: Path, query: str) -> _Format:
    suffix, name = path.suffix.lower(), path.name.lower()
    rarer = next((found for ending, found in _RARER_FORMATS.items() if name.endswith(ending)), None)
    if suffix in _COMPRESSED and not rarer:
        raise InputError(f"{path} is compressed; unpack it first")
    if found := _FORMATS.get(suffix) or (_RAW if "dtype=" in query and rarer is not _SIGMF else rarer):
        return found
    if suffix in textfile.SUFFIXES:  # never in a directory, where such files are notes and positions
        return _Format(textfile.open_text, ("iq",))
    if sound.is_sound(path):
        return _SOUND
    raise InputError(
        f"cannot tell the format of {path}; give SigMF, .iqf, a sound file, .npy, .npz, .mat, .h5 or .csv, "
        "or add ?dtype=cf32_le (or another type) for raw samples"
    )
