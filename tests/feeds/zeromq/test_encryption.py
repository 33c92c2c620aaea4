from contextlib import closing

import numpy as np
import pytest
import zmq
import zmq.auth
from hypothesis import given, settings
from zmq.auth.thread import ThreadAuthenticator

from doastream.errors import SetupError
from doastream.feeds.open import open_feed
from doastream.feeds.zeromq.encryption import parse_key
from doastream.formats.wire import encode_snapshots
from tests.support.feed_items import kinds
from tests.support.mutations import mutations
from tests.support.publisher import free_port
from tests.support.waiting import wait_for

KEY = b"rq:rM>}U?@Lns47E1%kR.o@n%FcmmsL/@{H8]yf7"  # the public example in ZeroMQ's manual


@pytest.fixture
def keys(tmp_path):
    for name in ("publisher", "service", "stranger"):
        (tmp_path / name).mkdir()
        zmq.auth.create_certificates(tmp_path / name, "id")
    return tmp_path


def first_item(keys, *, bind, publisher="publisher", service="service"):
    """What a feed that trusts "publisher" hears from a publisher that trusts "service"."""
    address = f"tcp://127.0.0.1:{free_port()}"
    query = f"bind={bind:d}&publisher_key={keys}/publisher/id.key&secret_key={keys}/{service}/id.key_secret"
    context = zmq.Context()
    guard = ThreadAuthenticator(context)
    guard.start()
    guard.configure_curve(location=keys / "service")
    socket = context.socket(zmq.PUB)
    if publisher:
        socket.curve_secretkey = zmq.auth.load_certificate(keys / publisher / "id.key_secret")[1]
        socket.curve_server = True
    (socket.connect if bind else socket.bind)(address)
    try:
        with closing(open_feed(f"{address}?{query}", channels=2)) as feed:
            return wait_for(lambda: socket.send_multipart(encode_snapshots(np.eye(2), 0)) or feed.read(0.02))
    finally:
        guard.stop()
        context.destroy(linger=0)


@pytest.mark.parametrize("bind", [False, True])
def test_frames_arrive_encrypted(keys, bind):
    np.testing.assert_array_equal(first_item(keys, bind=bind).data, np.eye(2))


@pytest.mark.parametrize("bind", [False, True])
@pytest.mark.parametrize("who", [{"publisher": "stranger"}, {"publisher": None}, {"service": "stranger"}])
def test_other_keys_or_none_let_nothing_through(keys, bind, who):
    item = first_item(keys, bind=bind, **who)
    assert kinds([item]) == ["disconnected" if bind else "malformed"]
    assert "matching keys" in item.detail


@pytest.mark.parametrize(
    ("place", "query", "cause"),
    [
        ("127.0.0.1:1", f"publisher_key={KEY.decode()}", "never the key"),
        ("127.0.0.1", f"publisher_key={KEY.decode()}", "HOST:PORT"),
        ("127.0.0.1:1", "secret_key=KEYS/service/id.key_secret", "add publisher_key"),
        ("127.0.0.1:1", "publisher_key=KEYS", "no readable file"),
        ("127.0.0.1:1", "publisher_key=KEYS/service/id.key&secret_key=KEYS/service/id.key", "no secret-key"),
    ],
)
def test_bad_key_options_are_refused_without_showing_a_key(keys, place, query, cause):
    with pytest.raises(SetupError, match=cause) as caught:
        open_feed(f"tcp://{place}?{query.replace('KEYS', str(keys))}", channels=None)
    assert KEY[:6].decode() not in str(caught.value)


def test_a_bare_key_is_read_as_an_editor_saves_it():
    assert parse_key(b"\xef\xbb\xbf" + KEY + b"\r\n", "public-key") == KEY
    assert parse_key(b"#" * 40, "public-key") is None


@settings(deadline=None, derandomize=True)
@given(mutations(b'curve\n    public-key = "%b"\n' % KEY))
def test_any_key_that_is_read_suits_zeromq(content):
    key = parse_key(content, "public-key")
    assert key is None or len(zmq.curve_public(key)) == 40
