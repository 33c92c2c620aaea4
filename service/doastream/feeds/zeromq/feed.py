"""The `tcp://` feed: our own frames over ZeroMQ, with their sequence numbers checked."""

from doastream.feeds.backlog import TOO_FAST
from doastream.feeds.zeromq.connection import HANG_UP_BYTES, Endpoint, binds
from doastream.feeds.zeromq.encryption import KEY_OPTIONS, Keys
from doastream.feeds.zeromq.subscriber import ZeroMqSubscriber
from doastream.formats.address import split_host
from doastream.formats.feed import FeedItem, Loss, Notice
from doastream.formats.wire import FrameError, Part, decode


def parse_url(url: str) -> Endpoint:
    address, options = split_host(url, ["bind", "lossless", *KEY_OPTIONS])
    return Endpoint(
        address, binds(address, options), keys=Keys.load(options), lossless=options.flag("lossless")
    )


class ZeroMqFeed(ZeroMqSubscriber):
    def __init__(self, url: str, channels: int | None) -> None:
        super().__init__(parse_url(url))
        self._channels = channels
        self._last_seq: int | None = None
        # Since the last good frame:
        self._dropped = self._skipped = 0
        self._reconnected = self._we_hung_up = False

    def _hung_up(self) -> Loss:
        self._dropped += 1
        self._we_hung_up = True
        return super()._hung_up()

    def _decode(self, parts: list[Part], *, skip: bool, reconnected: bool) -> list[FeedItem]:
        self._reconnected |= reconnected
        if skip:
            self._skipped += 1
            return []
        try:
            seq, block = decode(parts, channels=self._channels)
        except FrameError as error:
            # A bad frame explains one missing number, unless its own number says otherwise.
            self._dropped += error.seq is None or self._last_seq is None or error.seq > self._last_seq
            return [Loss(error.kind, str(error))]
        items = self._follow(seq)
        self._last_seq, self._dropped, self._skipped = seq, 0, 0
        self._reconnected = self._we_hung_up = False
        return [*items, block]

    def _follow(self, seq: int) -> list[FeedItem]:
        """What happened between the last good frame and this one."""
        last = seq if self._last_seq is None else self._last_seq
        items: list[FeedItem] = []
        if missing := max(seq - last - 1 - self._dropped, self._skipped):
            detail = f"{missing} frame(s) missing between seq {last} and {seq}: {self._cause()}"
            items.append(Loss("gap", detail, missing))
        if seq < last:
            items.append(Notice("restarted", f"the publisher restarted: seq went from {last} back to {seq}"))
        elif self._reconnected and not self._we_hung_up and self._last_seq is not None:
            # A new publisher's numbers may already have passed the old one's by the time we are through.
            items.append(Notice("restarted", f"the connection to {self._endpoint} was reopened"))
        return items

    def _cause(self) -> str:
        if self._skipped:
            return TOO_FAST
        if self._reconnected:
            return f"the connection dropped; check the network, and for frames over {HANG_UP_BYTES >> 20} MiB"
        return "the publisher skipped them, or sends faster than they can be taken in"
