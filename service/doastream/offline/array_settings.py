"""Completes the given settings with the array that a recording states."""

from collections.abc import Sequence

from pydantic import TypeAdapter, ValidationError

from doastream.errors import SetupError
from doastream.settings.declaration import Channels
from doastream.settings.layers import Layer, from_keys, validated
from doastream.settings.processing import FLAGS, Settings


class NoArrayError(SetupError):
    """Neither the settings nor the recording give the array."""


def settings_from(given: Layer, files: Sequence[str] | None) -> Settings:
    """Without an array, it is that of the recording in `files` or the input. None reads no recording."""
    if files is not None and "array" not in given:
        given = _from_recording(files, given) | given
    if "array" not in given:
        raise NoArrayError(
            f"--array is missing; give {Settings.model_fields['array'].description}".rstrip(".")
        )
    return validated(Settings, given)


def _from_recording(files: Sequence[str], given: Layer) -> Layer:
    """The array, and with it the heading, which holds only for the recording's own axes."""
    source = given["input"].value if "input" in given else None
    if paths := files or ([source] if isinstance(source, str) and "://" not in source else []):
        # Loaded here so that the service's API process carries no file readers unless it must.
        from doastream.feeds.open import recording_array, recording_heading

        try:
            channels = TypeAdapter(Channels).validate_python(
                given["channels"].value if "channels" in given else None
            )
        except ValidationError:
            value, origin = given["channels"]
            raise SetupError(f"{origin} is {value!r:.80}; name each channel once, counting from 0") from None
        if (array := recording_array(paths, channels)) is not None:
            stated = {"array": array.positions_m.tolist(), "heading": recording_heading(paths)}
            return from_keys(list(FLAGS), stated, "the recording")
    return {}
