"""Keeps what a station was told and has measured in the store, and restores what of it still applies."""

import asyncio
import json
import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from doastream.api import schemas, stored
from doastream.dsp.background import ReferenceState
from doastream.errors import DoaError, SetupError
from doastream.runtime.calibration.keeper import CalibrationKeeper, Held
from doastream.runtime.messages import Health, Saved
from doastream.runtime.processes.supervisor import WorkerUnavailable
from doastream.runtime.reference_file import decode_reference, encode_reference
from doastream.settings.declaration import flag_of
from doastream.settings.processing import SAME_TUNING, Settings
from doastream.state.store import Store

_SETTINGS, _CALIBRATION, _REFERENCE = "the changed settings", "the calibration", "the noise reference"

_log = logging.getLogger("doastream.state")


class Memory:
    """After it is made, `settings`, `calibrations`, `reference` and `learnt` are what to start with."""

    def __init__(self, store: Store, flags: Settings) -> None:
        self._store, self._flags = store, flags
        self._flag_calibration = Held(flags.calibration, flags.calibration_table)
        self.settings, self.calibrations, self.reference = flags, [self._flag_calibration], ReferenceState()
        self.learnt = Saved()
        self._notes: dict[str, str] = {}
        self._saving: asyncio.Task[bool] | None = None
        self._switching: asyncio.Task[None] | None = None
        self._restored: Held | None = None
        """The stored calibration, until an order replaces it. It is in force only at its own frequency."""
        self._void: dict[str, Any] = {}
        """What is left of the documents whose flags have changed."""
        self._reference_over: str | None = None
        with self._restoring(_SETTINGS):
            self._restore_settings()
        with self._restoring(_CALIBRATION):
            self._restore_calibrations()
        self._restore_reference()
        with self._restoring("what was learnt of the array"):
            bodies = {key: store.document(f"learnt {key}") for key in self._load("learnt") or ()}
            self.learnt = Saved({key: body for key, body in bodies.items() if body})

    @property
    def warnings(self) -> list[str]:
        trouble = self._store.trouble and f"{self._store.trouble}, so a restart would lose what is new"
        return [each for each in (trouble, self._store.damaged) if each]

    def status(self) -> schemas.Storage:
        return storage_status(self._store, self._notes.values())

    async def durable(self) -> bool:
        """Waits for every change so far to reach the disk. False if it has not."""
        if self._saving is not None:
            await asyncio.shield(self._saving)
        return self._store.folder is not None and self._store.trouble is None

    def set_aside_more(self, refusal: str) -> bool:
        """After a refusal to start: the noise reference, then the settings. False if neither is left."""
        if self.reference.background is not None and self.reference.background.file is None:
            self.reference, self._notes[_REFERENCE] = ReferenceState(), f"set aside {_REFERENCE}: {refusal}"
        elif stored.differences(self.settings, self._flags):
            self.settings = self._flags.with_calibration(*self.calibrations[-1][:2])
            self._notes[_SETTINGS] = f"set aside {_SETTINGS}: {refusal}"
            self._restore_reference()
        else:
            return False
        return True

    def started(self) -> None:
        """Until now nothing was changed on the disk, so a mistyped flag costs nothing."""
        self._keep(self._void)
        for note in self._notes.values():
            _log.info("%s", note)

    async def reset(self, keeper: CalibrationKeeper) -> None:
        await keeper.reset(self._flags, await asyncio.to_thread(_read_reference, self._flags))
        self._restored, self._notes = None, {}
        self._keep(dict.fromkeys(("settings", "calibration", "reference", "reference over")))
        _log.info("the state was reset: settings, calibration and noise reference are as the flags give them")

    def keep_settings(self, settings: Settings) -> None:
        before, self.settings = self.settings, settings
        if changed := stored.differences(settings, before):
            _log.info("settings changed: %s", _listed(changed))
            changes = stored.differences(settings, self._flags).items()
            self._keep(
                {"settings": {n: {"value": v, "over": stored.given(self._flags, n)} for n, v in changes}}
            )

    def keep_calibrations(self, history: list[Held]) -> None:
        _log.info("the calibration is now %s", _described(history[-1]))
        self._restored = None
        self._notes.pop(_CALIBRATION, None)
        document = stored.encode_calibrations(history, self.settings)
        self._keep({"calibration": document | {"over": stored.given(self._flags, "calibration")}})

    def keep_reference(self, reference: ReferenceState, was_used: bool) -> None:
        """One that is dropped before it was ever used stays stored, for the input that it suits."""
        before, now, self.reference = self.reference.background, reference.background, reference
        if now is before or (now and before and np.array_equal(now.covariance, before.covariance)):
            return
        was_restored = self._notes.pop(_REFERENCE, "")
        if now is not None or reference.trouble is None:
            _log.info("%s is now %s", _REFERENCE, f"one of {now.snapshots} snapshots" if now else "none")
            body = encode_reference(now, self.settings) if now and now.file is None else None
            self._keep({"reference": body, "reference over": [self._reference_over]})
        elif was_restored and not was_used:
            self._note(_REFERENCE, reference.trouble.replace("was dropped", "is set aside"))
        else:  # the worker's warnings say why
            self._keep({"reference": None, "reference over": None})

    def keep_learnt(self, saved: Saved) -> None:
        before, self.learnt = self.learnt, saved
        if saved != before:
            bodies = {f"learnt {key}": saved.learnt.get(key) for key in (*before.learnt, *saved.learnt)}
            self._keep(bodies | {"learnt": list(saved.learnt)}, urgent=not saved.learnt)

    def follow(self, health: Health, keeper: CalibrationKeeper) -> None:
        """Notes what became of the stored phases, and has the stored calibration follow the tuning."""
        if health.stored_phases is None:
            self._notes.pop("phases", None)
        else:
            self._note("phases", health.stored_phases)
        if (restored := self._restored) is None or (self._switching and not self._switching.done()):
            return
        if (suits := self._suits(restored, health.frequency_hz)) is not None and suits != (
            keeper.held is restored
        ):
            self._switching = asyncio.create_task(self._switch(keeper, restored, suits))

    async def _switch(self, keeper: CalibrationKeeper, restored: Held, suits: bool) -> None:
        with suppress(SetupError, WorkerUnavailable):
            await keeper.substitute(restored if suits else self._flag_calibration, keeper.held)
            if self._restored is restored:
                self._note(_CALIBRATION, _calibration_note(restored, suits))

    def _suits(self, held: Held, frequency_hz: float | None) -> bool | None:
        """Whether it was made near the frequency that is listened to. None while that is unknown."""
        with suppress(SetupError):
            if held.table and held.table.wavelength_m and (now_m := self.settings.wavelength_m(frequency_hz)):
                return math.isclose(held.table.wavelength_m, now_m, rel_tol=SAME_TUNING)
        return None

    def _restore_settings(self) -> None:
        document = self._load("settings") or {}
        valid = {n: each for n, each in document.items() if each["over"] == stored.given(self._flags, n)}
        for name in document.keys() - valid.keys():
            self._notes[name] = f"dropped the stored {name}, since {flag_of(name)} has been changed"
            self._void["settings"] = valid
        changes = {name: each["value"] for name, each in valid.items()}
        self.settings, refused = stored.with_changes(self._flags, changes)
        self._notes |= {name: f"set aside the stored {name}: {why}" for name, why in refused.items()}
        if restored := {name: value for name, value in changes.items() if name not in refused}:
            self._notes[_SETTINGS] = f"restored the settings {_listed(restored)}"

    def _restore_calibrations(self) -> None:
        if (document := self._load("calibration")) is None:
            return
        if document["over"] != stored.given(self._flags, "calibration"):
            self._notes[_CALIBRATION] = "dropped the calibration, since --calibration has been changed"
            self._void["calibration"] = None
            return
        *earlier, held = stored.decode_calibrations(document, self.settings)
        suits, self._restored = self._suits(held, None) is not False, held
        self._notes[_CALIBRATION] = _calibration_note(held, suits)
        self.calibrations = [*earlier, held if suits else self._flag_calibration]
        self.settings = self.settings.with_calibration(*self.calibrations[-1][:2])

    def _restore_reference(self) -> None:
        # The file is read under the flags too, so that whether it has changed rests on them alone.
        readings: list[ReferenceState] = []
        for settings in [self._flags, self.settings][: 1 + (self.settings is not self._flags)]:
            try:
                readings.append(_read_reference(settings))
            except SetupError as error:
                readings.append(ReferenceState(trouble=str(error)))
        if all(each.trouble for each in readings):
            raise SetupError(str(readings[0].trouble))
        of_file, self.reference = readings[0].background or readings[-1].background, readings[-1]
        self._reference_over = None if of_file is None else f"{np.abs(of_file.covariance).sum():.6g}"
        with self._restoring(_REFERENCE):
            if (over := self._load("reference over")) is None:
                return
            if over != [self._reference_over]:
                self._notes[_REFERENCE] = f"dropped {_REFERENCE}, since --noise-reference has been changed"
                self._void |= {"reference": None, "reference over": None}
            elif body := self._store.document("reference"):
                self.reference = ReferenceState(decode_reference(body, self.settings))
                self._notes[_REFERENCE] = f"restored {_REFERENCE}"
            elif of_file is not None:
                self.reference, self._notes[_REFERENCE] = (
                    ReferenceState(),
                    "--noise-reference stays forgotten",
                )

    @contextmanager
    def _restoring(self, what: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            reason = error if isinstance(error, DoaError) else f"it is damaged ({error!r:.80})"
            self._notes[what] = f"set aside {what}: {reason}"

    def _note(self, topic: str, note: str) -> None:
        if self._notes.get(topic) != note:
            self._notes[topic] = note
            _log.info("%s", note)

    def _load(self, name: str) -> Any:
        return json.loads(self._store.document(name) or "null")

    def _keep(self, documents: dict[str, Any], urgent: bool = True) -> None:
        """Bytes are stored as they are, None removes, and all else is JSON."""
        plain = {n: json.dumps(v).encode() for n, v in documents.items() if not isinstance(v, bytes | None)}
        self._store.keep(documents | plain)
        if urgent and documents:
            self._saving = asyncio.create_task(self._store.flush())


def storage_status(store: Store | None, notes: Iterable[str] = ()) -> schemas.Storage:
    if store is None or store.folder is None:
        return schemas.Storage(state="none", detail=None, notes=list(notes))
    detail = store.trouble or store.damaged
    return schemas.Storage(state="failing" if store.trouble else "ok", detail=detail, notes=list(notes))


def _read_reference(settings: Settings) -> ReferenceState:
    """Read here, so that a restarted worker needs no file."""
    if settings.noise_reference is None:
        return ReferenceState()
    from doastream.runtime.noise_reference import read_reference  # it loads the file readers

    return ReferenceState(read_reference(settings))


def _listed(changes: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {json.dumps(value):.80}" for name, value in changes.items())


def _described(held: Held) -> str:
    if held.table is None:
        return "none"
    phases = ", ".join(f"{each:.0f}" for each in np.angle(held.table.response, deg=True))
    return f"{held.name}, of {held.table.date or 'no date'}, with phases of {phases:.200} degrees"


def _calibration_note(held: Held, suits: bool) -> str:
    if suits or held.table is None:
        return f"restored the calibration: {_described(held)}"
    made = (
        f"{held.table.frequency_hz:.9g} Hz" if held.table.frequency_hz else f"{held.table.wavelength_m:.4g} m"
    )
    return (
        f"set aside the calibration {held.name}: it was made at another frequency ({made}); calibrate again"
    )
