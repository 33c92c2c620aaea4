import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zmq

from doastream.errors import SetupError
from doastream.feeds.open import open_feed
from tests.support.feed_items import kinds, take
from tests.support.gnuradio import ramp
from tests.support.manual import example_words, recipe
from tests.support.publisher import free_port
from tests.support.waiting import wait_for

SYSTEM_PYTHON = Path("/usr/bin/python3")
FLOWGRAPH = Path(__file__).parents[3] / "examples" / "gnuradio_flowgraph.py"


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


@pytest.mark.parametrize(
    ("kind", "query", "key"),
    [
        (zmq.PUB, "", []),
        (zmq.PUSH, "", []),
        (zmq.PUB, "key=doa", [b"doa"]),
        (zmq.PUB, "bind=1", [b"doa"]),
        (zmq.PUSH, "bind=1&socket=push", []),
    ],
)
def test_either_kind_of_sink_is_found(context, kind, query, key):
    address, sink = f"127.0.0.1:{free_port()}", context.socket(kind)
    with closing(open_feed(f"gnuradio://{address}?{query}", channels=4)) as feed:
        (sink.connect if "bind" in query else sink.bind)(f"tcp://{address}")

        def exchange():
            if sink.poll(0, zmq.POLLOUT):
                sink.send_multipart([*key, ramp(0, 8).tobytes()])
            return feed.read(0.02)

        np.testing.assert_array_equal(wait_for(exchange).data, ramp(0, 8))


@pytest.mark.parametrize(("kind", "query"), [(zmq.REP, ""), (zmq.PUSH, "socket=pub")])
def test_the_wrong_kind_of_socket_is_named(context, kind, query):
    sink = context.socket(kind)
    port = sink.bind_to_random_port("tcp://127.0.0.1")
    with closing(open_feed(f"gnuradio://127.0.0.1:{port}?{query}", channels=4)) as feed:
        items = take(feed, 1)
    assert kinds(items) == ["malformed"]
    assert "ZeroMQ PUB" in items[0].detail


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("", "channels=M"),
        ("channels=2.5", "whole number"),
        ("channels=4&vlen=6", "multiple of 4"),
        ("socket=req", "auto, pub, push"),
        ("socket=push&key=a", "no key"),
        ("dtype=complex", "cf32_le"),
    ],
)
def test_bad_options_are_refused(query, cause):
    with pytest.raises(SetupError, match=cause):
        open_feed(f"gnuradio://127.0.0.1:{free_port()}?{query}", channels=None)


@pytest.fixture(scope="module")
def flowgraph_command():
    probe = [SYSTEM_PYTHON, "-c", "import importlib.util as u; exit(not u.find_spec('gnuradio'))"]
    if not SYSTEM_PYTHON.exists() or subprocess.run(probe, check=False).returncode:
        pytest.skip("GNU Radio is not installed for the system's Python")
    return [SYSTEM_PYTHON, FLOWGRAPH, *example_words(FLOWGRAPH.name)]


@pytest.mark.parametrize(
    ("words", "query"), [([], None), (["--key", "doa"], ""), (["--push", "--no-tags"], "?frequency=433.92e6")]
)
def test_a_running_flowgraph_gives_the_right_angle(flowgraph_command, start, words, query):
    """The manual's recipe as written, then with the frequency from the tags, and from the address."""
    address = f"127.0.0.1:{free_port()}"
    serve = recipe("gnuradio", address + (query or ""))
    if query is not None:
        at = serve.index("--frequency")
        del serve[at : at + 2]
    with subprocess.Popen([*flowgraph_command, "--bind", f"tcp://{address}", *words]) as graph:
        try:
            start(*serve).until_angle(float(flowgraph_command[flowgraph_command.index("--angle") + 1]))
        finally:
            graph.kill()
