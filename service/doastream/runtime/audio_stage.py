"""Separates the tracks that somebody listens to, on a thread that ingest and the solver never wait for."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.background import DEFAULT_LEARNING_S, MeasuredBackground, ReferenceState
from doastream.errors import DoaError, InputError, SetupError
from doastream.estimation.result import Learnt
from doastream.formats import wav
from doastream.formats.feed import Block
from doastream.runtime.messages import Audio, Listen, Outcome
from doastream.runtime.noise_reference import recorded_reference
from doastream.separation.base import NOBODY, Mode, Separator, element_samples, tracked
from doastream.separation.choice import separator_for
from doastream.settings.processing import Settings

QUEUE_S = 1.0
"""Frames that wait behind this much newer input are dropped from the audio."""
# Frames are gathered for this long, since each round starts with cold caches: see benchmarks/speed/listen.py.
_ROUND_S = 0.08
# Directions share the socket to the parent. This is 4 MB/s, which holds the widest signal that is found.
_FASTEST_HZ = 500e3

_log = logging.getLogger("doastream.worker")


class Context(NamedTuple):
    """What a separator is made for."""

    settings: Settings
    epoch: int
    rate_hz: float | None
    frequency_hz: float | None
    has_samples: bool
    reference: int
    """Rises when a band's noise reference changes."""


class AudioStage:
    """`run` is the thread. The other methods may be called from any, and return at once."""

    def __init__(self, send: Callable[[Audio], None], reference: Callable[[], ReferenceState]) -> None:
        self._send, self._reference = send, reference
        # The samples of a reference that is being learnt, and of the one in use.
        self._learning: list[NDArray[Any]] = []
        self._noise: list[NDArray[Any]] = []
        self._background: MeasuredBackground | None = None
        self._references = 0
        self._lock, self._due = threading.Lock(), threading.Event()
        self._queue: deque[NDArray[Any]] = deque()
        self._queued = 0
        self._dropped_s = 0.0
        self._context: Context | None = None
        self._wanted: Mapping[Mode | None, frozenset[int]] = {}
        self._news: tuple[Outcome, Learnt | None] | None = None
        # Only the thread uses these: by mode, the separator, what it was made for and what it was last told.
        self._separators: dict[Mode | None, tuple[Separator, Context, object]] = {}
        self.cpu_s = 0.0

    def want(self, order: Listen) -> None:
        """Once a frame has come, each mode is answered, even if the feed is silent now."""
        self._wanted = order.tracks
        self._due.set()

    def steer(self, outcome: Outcome, learnt: Learnt | None) -> None:
        self._news = outcome, learnt

    def offer(self, block: Block, settings: Settings, epoch: int, frequency_hz: float | None) -> None:
        rate_hz = block.sample_rate_hz
        if settings.band and rate_hz:
            self._follow_reference(block.data, rate_hz)
        context = Context(settings, epoch, rate_hz, frequency_hz, block.snapshots is None, self._references)
        with self._lock:
            if context != self._context:
                self._context, self._queue, self._queued = context, deque(), 0
            if not self._wanted:
                return
            while rate_hz and self._queued > QUEUE_S * rate_hz:
                self._queued -= (dropped := len(self._queue.popleft()))
                self._dropped_s += dropped / rate_hz
            if rate_hz:
                self._queue.append(block.data)
                self._queued += len(block.data)
        self._due.set()

    def _follow_reference(self, data: NDArray[Any], rate_hz: float) -> None:
        """The reference's covariances span only the band, so the separator needs its samples."""
        (now, learning_s, _), before = self._reference(), self._background
        if (now and now.covariance) is not (before and before.covariance):
            self._background, self._noise = now, self._learning if now else []
            self._references += 1
        if not learning_s:
            self._learning = []
        elif sum(map(len, self._learning)) < DEFAULT_LEARNING_S * rate_hz:
            self._learning = [*self._learning, data]

    def run(self) -> NoReturn:
        while True:
            self._due.wait()
            self.separate()
            spent_s, self.cpu_s = time.thread_time() - self.cpu_s, time.thread_time()
            time.sleep(max(spent_s, _ROUND_S))  # so that audio never takes over half a core

    def separate(self) -> None:
        """One round: all that is queued, for all that is wanted."""
        self._due.clear()
        with self._lock:
            context, blocks, dropped_s, wanted = self._context, self._queue, self._dropped_s, self._wanted
            self._queue, self._queued, self._dropped_s = deque(), 0, 0.0
        self._separators = {mode: each for mode, each in self._separators.items() if mode in wanted}
        if context is None:
            return
        for mode, tracks in wanted.items():
            try:
                audio = self._audio(mode, context, blocks, tracks)
            except Exception as error:  # the directions must go on whatever happens here
                if not isinstance(error, DoaError):
                    _log.error("the audio could not be separated", exc_info=error)
                self._separators.pop(mode, None)
                audio = Audio(mode, refusal=f"the audio could not be separated: {error}")
            self._send(audio._replace(dropped_s=dropped_s))

    def _audio(
        self, mode: Mode | None, context: Context, blocks: deque[NDArray[Any]], tracks: frozenset[int]
    ) -> Audio:
        separator, made_for, told = self._separators.get(mode, (None, None, None))
        if separator is None or made_for != context:
            separator, told = self._separator(mode, context), None
        news = self._news
        if news is not told and news and news[0].epoch == context.epoch and (estimate := news[0].estimate):
            separator.steer(tracked(estimate.sources, estimate.noise), news[1])
        self._separators[mode] = separator, context, news
        if not blocks:
            return Audio(mode, separator.rate_hz)
        samples = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        heard = separator.push(element_samples(samples, context.settings), tracks | {NOBODY})
        encoded = {track: wav.encoded(heard[track].view(np.float32)) for track in tracks}
        return Audio(mode, separator.rate_hz, len(heard[NOBODY]), encoded)

    def _separator(self, mode: Mode | None, context: Context) -> Separator:
        if not context.has_samples:
            raise InputError("listening needs samples, and the input sends covariances; send samples")
        separator = separator_for(context.settings, context.rate_hz, context.frequency_hz, mode)
        if separator.rate_hz > _FASTEST_HZ:
            raise SetupError(f"over {_FASTEST_HZ:g} samples a second are not streamed; narrow --bandwidth")
        if context.settings.band and (background := self._background):
            for samples in recorded_reference(context.settings) if background.file else self._noise:
                separator.learn_noise(element_samples(samples, context.settings))
        return separator
