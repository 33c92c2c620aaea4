"""Changed settings and calibrations as they are stored, and what they override.

A stored change notes the flag or file that it overrode. It is void once that has itself been changed.
"""

import json
from contextlib import suppress
from typing import Any

from doastream.api.patch import ConfigPatch
from doastream.errors import SetupError
from doastream.formats.arrays.calibration import format_calibration, parse_calibration
from doastream.runtime.calibration.keeper import Held
from doastream.settings.basis import OF_CALIBRATION, basis_of, mismatch
from doastream.settings.processing import ALTERNATIVES, Settings


def differences(settings: Settings, before: Settings) -> dict[str, Any]:
    """Among what PATCH /config can change."""
    now, then = (
        each.model_dump(mode="json", include={*ConfigPatch.model_fields}) for each in (settings, before)
    )
    return {name: value for name, value in now.items() if value != then[name]}


def given(flags: Settings, name: str) -> dict[str, Any]:
    """What the user gave for this setting, or for the one that it displaces."""
    if name == "calibration":
        return basis_of(flags, (name,))
    names = next((pair for pair in ALTERNATIVES if name in pair), (name,))
    values, fields = flags.model_dump(mode="json", include=set(names)), Settings.model_fields
    return {
        n: value for n, value in values.items() if n in flags.model_fields_set or value != fields[n].default
    }


def with_changes(settings: Settings, changes: dict[str, Any]) -> tuple[Settings, dict[str, str]]:
    """As many as can be made, and why each of the others cannot."""
    refused: dict[str, str] = {}
    for name, value in changes.items():
        try:
            settings = ConfigPatch.parse(json.dumps({name: value}).encode()).applied_to(settings)
        except SetupError as error:
            refused[name] = str(error)
    if 0 < len(refused) < len(changes):  # one may need another, as an offset needs a bandwidth
        return with_changes(settings, {name: changes[name] for name in refused})
    return settings, refused


def encode_calibrations(history: list[Held], settings: Settings) -> dict[str, Any]:
    steps = [
        held._replace(table=None)._asdict() | {"table": held.table and format_calibration(held.table)}
        for held in history
    ]
    return {"basis": basis_of(settings, OF_CALIBRATION), "history": steps}


def decode_calibrations(stored: dict[str, Any], settings: Settings) -> list[Held]:
    """Those that suit these settings. Raises SetupError unless the last one does."""
    if reason := mismatch(stored["basis"], settings, OF_CALIBRATION):
        raise SetupError(reason)

    def decoded(step: dict[str, Any]) -> Held:
        held = Held(**step)._replace(table=step["table"] and parse_calibration(step["table"]))
        if held.table is not None:
            held.table.correction_for(settings.element_channels, settings.swap_iq)
        return held

    *earlier, last = stored["history"]
    history = []
    for step in earlier:
        with suppress(SetupError):
            history.append(decoded(step))
    if last["table"] and settings.band:
        raise SetupError("a band is selected, and a calibration holds at one frequency only")
    return [*history, decoded(last)]
