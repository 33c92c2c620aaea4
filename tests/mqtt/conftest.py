from contextlib import ExitStack

import pytest

from doastream.mqtt import connection
from tests.support.mosquitto import Mosquitto


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(connection, "RETRY_S", 0.02)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def started():
    """Starts a connection, and stops it after the test."""
    with ExitStack() as stack:

        def start(each):
            each.start()
            stack.callback(each.stop)
            return each

        yield start
