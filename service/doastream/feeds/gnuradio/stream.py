"""From the messages of one GNU Radio sink to blocks, notices and losses. No I/O."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from doastream.feeds.backlog import TOO_FAST
from doastream.formats.feed import Block, FeedItem, Loss, Notice
from doastream.formats.gnuradio.layout import Layout, Unpacker
from doastream.formats.gnuradio.tags import Message, TagState, has_header, parse_tagged
from doastream.formats.wire import FrameError, Part, check_size

# With the wrong channel count, some messages divide into snapshots all the same. So after two that do
# not, close together, this many in a row must fit before any is believed.
PROBATION_MESSAGES = 32


class SinkDecoder:
    def __init__(self, layout: Layout, tuning: TagState, *, tags: bool | None = None) -> None:
        self._layout = layout
        self._first_tuning = self._tuning = tuning
        self._has_tags = tags
        self._unpacker = Unpacker(layout)
        self._last: Message | None = None
        self._layout_confirmed = False
        """Whether the offsets agree with the layout. Until they do, the last message is held back."""
        self._item_bytes = 0.0
        self._fits = PROBATION_MESSAGES
        self._on_probation = False
        self._skipped = self._dropped = 0

    def items(
        self, parts: Sequence[Part], *, skip: bool = False, reconnected: bool = False
    ) -> list[FeedItem]:
        """With `skip` the samples count as lost, but the tags are still followed."""
        try:
            message = self._parse(parts)
        except FrameError as error:
            self._dropped += 1
            return [Loss(error.kind, str(error))]
        if message.offset is None:
            return list(self._untagged(message, skip, reconnected))
        return list(self._tagged(message, message.offset, skip, reconnected))

    def _parse(self, parts: Sequence[Part]) -> Message:
        if len(parts) not in (1, 2):
            raise FrameError("a GNU Radio sink sends one or two parts; for frames of three, write tcp://")
        data = parts[-1]
        check_size(len(data))
        if has_header(data) if self._has_tags is None else self._has_tags:
            return parse_tagged(data)
        if self._layout.vlen < self._layout.channels:
            raise FrameError("with vlen=1 only tags tell which sample is channel 0; turn Pass Tags on")
        return Message(memoryview(data))

    def _misfit(self, message: Message) -> Loss | None:
        if message.payload and len(message.payload) % self._layout.item_bytes == 0:
            return None
        detail = f"{len(message.payload)} bytes of samples are no whole number of items"
        return Loss("wrong_size", f"{detail}: {self._layout.advice()}")

    def _untagged(self, message: Message, skip: bool, reconnected: bool) -> Iterator[FeedItem]:
        if reconnected or self._last is not None:
            yield self._restart("the connection to the flowgraph was reopened")
        if (misfit := self._misfit(message)) is not None:
            if self._fits < PROBATION_MESSAGES and not self._on_probation:
                self._on_probation = True
                yield Notice("restarted", misfit.detail)
            self._fits = 0
            yield misfit
            return
        self._fits += 1
        self._on_probation &= self._fits < PROBATION_MESSAGES
        if self._on_probation:
            yield Loss(
                "wrong_size", f"recent messages held no whole number of items: {self._layout.advice()}"
            )
        else:
            yield from self._deliver(message, skip)

    def _tagged(self, message: Message, offset: int, skip: bool, reconnected: bool) -> Iterator[FeedItem]:
        last, dropped, self._dropped = self._last, self._dropped, 0
        if last is not None and last.offset is not None:
            step = offset - last.offset
            if step <= 0 or (self._layout_confirmed and step * self._layout.item_bytes < len(last.payload)):
                yield self._restart(f"the flowgraph restarted: its item count went back to {offset}")
            elif self._layout_confirmed:
                yield from self._gap(last, step, dropped)
                self._layout_confirmed = not reconnected  # it may be another flowgraph, with another layout
            else:
                yield from self._check_layout(last, step, dropped)
        self._last = message
        if self._layout_confirmed:
            yield from self._deliver(message, skip)

    def _check_layout(self, held: Message, step: int, dropped: int) -> Iterator[FeedItem]:
        """The step to the next offset shows how long the held message's items really were."""
        item_bytes, expected = len(held.payload) / step, self._layout.item_bytes
        repeated, self._item_bytes = item_bytes == self._item_bytes, item_bytes
        self._layout_confirmed = item_bytes == expected
        if self._layout_confirmed:
            yield from self._deliver(held, False)
            return
        yield from self._follow_tags(held)
        # Lost messages make items look shorter too, but seldom twice by the same amount.
        if item_bytes < expected and not (repeated and item_bytes.is_integer()):
            yield from self._gap(held, step, dropped, also=1)
        else:
            vlen = item_bytes / self._layout.datatype.sample_bytes
            yield Loss("wrong_size", f"the sink's items hold {vlen:g} samples, but {self._layout.advice()}")

    def _gap(self, last: Message, step: int, dropped: int, also: int = 0) -> Iterator[Loss]:
        items = max(1, len(last.payload) // self._layout.item_bytes)
        missing = max(0, step - items)
        # Messages vary in size, so their number is an estimate. The snapshots are exact.
        frames = max(0, max(missing > 0, round(missing / items)) - dropped) + also
        if frames:
            snapshots = self._layout.snapshot(missing + also * items)
            cause = "the sink dropped them, or the connection broke; check the sample rate and the network"
            yield Loss("gap", f"{snapshots} snapshot(s) missing: {cause}", frames)

    def _restart(self, detail: str) -> Notice:
        self._tuning, self._unpacker = self._first_tuning, Unpacker(self._layout)
        self._last, self._layout_confirmed = None, False
        return Notice("restarted", detail)

    def _deliver(self, message: Message, skip: bool) -> Iterator[FeedItem]:
        misfit = self._misfit(message)
        if skip or misfit is not None:
            yield from self._follow_tags(message)
            self._skipped += misfit is None
            yield from filter(None, [misfit])
            return
        if self._skipped:
            yield Loss("gap", f"{self._skipped} message(s) were skipped: {TOO_FAST}", self._skipped)
            self._skipped = 0
        first, samples = self._unpacker.unpack(message.payload, message.offset or 0)
        start = 0
        for snapshot, tuning in [*self._tunings(message), (first + len(samples), None)]:
            if (stop := min(snapshot - first, len(samples))) > start:
                now = self._tuning
                yield Block(
                    samples[start:stop], None, now.time(first + stop - 1), now.rate_hz, now.frequency_hz
                )
                start = stop
            if tuning is not None:
                yield from self._tune(tuning)

    def _follow_tags(self, message: Message) -> Iterator[Notice]:
        for _, tuning in list(self._tunings(message)):
            yield from self._tune(tuning)

    def _tunings(self, message: Message) -> Iterator[tuple[int, TagState]]:
        """Each snapshot at which the tags say something new. Every channel brings its own copy of a tag."""
        tuning = self._tuning
        for snapshot, tags in groupby(message.tags, lambda tag: self._layout.snapshot(tag.item)):
            before = tuning
            for tag in tags:
                tuning = tuning.after(tag, snapshot)
            if tuning != before:
                yield snapshot, tuning

    def _tune(self, tuning: TagState) -> Iterator[Notice]:
        change, self._tuning = tuning.change_from(self._tuning), tuning
        if change is not None:
            yield Notice("retuned", change)
