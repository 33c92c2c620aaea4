"""What a stream has shown of its array, kept across estimators, retunes and restarts.

A receiver may take new phases whenever it restarts or is retuned. So what was learnt before, and a
calibration that was measured live, count only once a signal has shown that they still fit.
"""

import logging
import math
import time
import zlib
from typing import NamedTuple

import numpy as np

from doastream.dsp.windows.window import Window
from doastream.errors import InputError
from doastream.estimation.alignment.phase_test import (
    LEAST_ELEMENTS,
    PhaseTest,
    expected_wavefronts,
    signal_subspace,
)
from doastream.estimation.auto.learning import ArrayPosterior
from doastream.estimation.auto.priors import ORDINARY_PHASE
from doastream.estimation.result import Learnt
from doastream.formats.archive import Arrays, pack, unpack
from doastream.model.types import Complexes
from doastream.runtime.messages import MEASURED
from doastream.settings.basis import OF_LEARNING, basis_of
from doastream.settings.processing import Settings

MOST_SAVED = 8
"""Tunings and set-ups that are remembered."""

# A posterior describes one array, on one wiring, on top of one response and calibration.
_BASIS = ("array", "channels", "swap_iq", "response", "body", "calibration", "learn_array")
# Wavefronts that overlap by more than this are one scene. So many scenes are remembered.
_SAME_SCENE, _MOST_HEARD = 0.99, 16
# Saving is rationed to spare a memory card: under 200 MB a day, of which ten minutes' worth may go at once.
_BYTES_PER_S, _BURST_S = 2000, 600

_UNCHECKED = "the channels' stored phases will be checked against the next clear signal"
_FITTING = "the channels' stored phases were checked against a signal, and fit"
_UNFIT = (
    "the channels' stored phases do not fit the signal; the receiver may have restarted, or the echoes "
    "may be strong; calibrate again, or let it hear a source from other directions"
)
_TOO_FEW = (
    "the channels' stored phases cannot be checked on so few elements; if the receiver restarted, calibrate"
)
_RELEARNT = "the channels' stored phases did not fit, and new ones have been learnt"
_ELSEWHERE = "what was learnt of the array is set aside: it was of another array, calibration or frequency"

_log = logging.getLogger(__name__)


class _Doubt(NamedTuple):
    test: PhaseTest
    stored: Arrays
    matters: bool
    """Whether directions would be arbitrary without the right phases."""


class Learning:
    """Owns the posterior. Only the thread that solves may call it; any thread may read the attributes."""

    def __init__(self, settings: Settings, saved: dict[str, bytes] | None = None) -> None:
        self.posterior = ArrayPosterior()
        self.learnt: Learnt | None = None
        """As of the last `refresh`."""
        self.saved = saved
        """By set-up and tuning, the newest last. None if nothing is to be saved or checked."""
        self.note: str | None = None
        """What became of the stored phases."""
        self._settings, self._changes = settings, 0
        self._retunes: int | None = None
        self._key, self._saved_revision, self._may_save_at = "", (0, 0), -math.inf
        self._doubt: _Doubt | None = None
        self._heard: list[Complexes] = []
        self._scenes = 0
        self._window: Window | None = None

    def under(self, settings: Settings) -> "Learning":
        """Itself if it still holds with these settings, and otherwise one that starts again."""
        if all(getattr(settings, name) == getattr(self._settings, name) for name in _BASIS):
            return self
        forgets = self.saved and self._settings.learn_array and not settings.learn_array
        return Learning(settings, {} if forgets else self.saved)

    def follow(self, window: Window) -> None:
        """Starts again after a retune or a restart, from whatever was saved at this tuning."""
        if window.retunes == self._retunes:
            return
        self._save()
        self._retunes = window.retunes
        self._start_again()
        if self.saved is None:
            return
        settings = self._settings
        basis = repr(basis_of(settings, OF_LEARNING)).encode()
        self._key, stored = f"{zlib.crc32(basis):08x} {window.frequency_hz or 0:.4e}", {}
        try:
            stored = unpack(self.saved[self._key])[1] if self._key in self.saved else {}
        except InputError as error:
            _log.warning("what was learnt of the array is set aside: %s", error)
        matters = (settings.calibration or "").startswith(MEASURED)
        if settings.learns and "response" in stored:
            gains = np.exp(1j * np.angle(stored["response"].diagonal()))
            matters |= np.angle(gains / gains.sum()).std() > ORDINARY_PHASE
        matters &= not window.freshly_calibrated
        self.note = _ELSEWHERE if self.saved and not stored else None
        if matters or "directions" in stored:
            self._doubt = _Doubt(
                PhaseTest(settings.geometry.size, stored.get("heard", np.zeros(0, complex))), stored, matters
            )
            self.note = _UNCHECKED

    def check(self, window: Window, wavelength_m: float) -> bool:
        """For a window with sources. True if it has just restored the posterior, and is worth solving again.

        Raises InputError if their directions rest on phases that do not fit.
        """
        self._window = window if window.covariance.ndim == 2 else None  # a band learns nothing
        if (doubt := self._doubt) is None or self._window is None:
            return False
        settings, stored = self._settings, doubt.stored
        checkable = settings.geometry.size >= LEAST_ELEMENTS
        if checkable and (scene := self._new_scene()) is not None:
            response, learnt = settings.response_at(wavelength_m), stored.get("response")
            angle_deg = table.angle_deg if (table := settings.calibration_table) else None
            expected = expected_wavefronts(settings.geometry, wavelength_m, response, learnt, angle_deg)
            doubt.test.add(scene, expected)
        if not checkable or doubt.test.passed:
            self._doubt, self.note = None, _FITTING if checkable else _TOO_FEW
            self._heard = list(stored.get("heard", self._heard))
            if restores := self._settings.learn_array and "directions" in stored:
                self.posterior.restore(stored)
                self.note = f"restored what was learnt of the array; {self.note}"
            return restores
        self.note = _UNFIT if self._heard else _UNCHECKED
        if doubt.matters:
            raise InputError(f"directions are withheld: {self.note}")
        return False

    def forget(self) -> None:
        """What was learnt is unusable, and so is its saved copy."""
        doubt = self._doubt
        self._start_again()
        self._doubt = doubt and doubt._replace(stored={})
        if self.saved:
            self.saved = {key: body for key, body in self.saved.items() if key != self._key}

    def refresh(self) -> Learnt | None:
        """Summarise and save the posterior, which is too slow to do for each window."""
        self.learnt = learnt = self.posterior.learnt
        if learnt and learnt.changes > self._changes:
            _log.warning("the array has changed, and is being learnt again; if unexpected, check the cables")
            self._heard = []
        self._changes = learnt.changes if learnt else self._changes
        if self._doubt and learnt and learnt.in_use:
            self._doubt, self.note = None, _RELEARNT
        if self._key and not self._doubt:
            self._new_scene()
        if time.monotonic() >= self._may_save_at:
            self._save()
        return learnt

    def _start_again(self) -> None:
        self.posterior.reset()
        self.learnt = self._doubt = self._window = None
        self._heard, self._saved_revision = [], (self._scenes, self.posterior.revision)

    def _new_scene(self) -> Complexes | None:
        """The last window's signal subspace, if it is clear and unlike those that are remembered."""
        window, self._window = self._window, None
        if window is None or (scene := signal_subspace(window.covariance, window.snapshots)) is None:
            return None
        if any(np.linalg.norm(each.conj() @ scene) ** 2 > _SAME_SCENE for each in self._heard):
            return None
        self._heard, self._scenes = [*self._heard, scene[:, 0]][-_MOST_HEARD:], self._scenes + 1
        return scene

    def _save(self) -> None:
        revision = self._scenes, self.posterior.revision
        if self.saved is None or not self._key or self._doubt or revision == self._saved_revision:
            return
        body = pack({}, self.posterior.export() | {"heard": np.array(self._heard)})
        others = [(key, each) for key, each in self.saved.items() if key != self._key]
        self.saved, self._saved_revision = dict([*others, (self._key, body)][-MOST_SAVED:]), revision
        self._may_save_at = max(self._may_save_at, time.monotonic() - _BURST_S) + len(body) / _BYTES_PER_S
