"""Signing in, and saying why not, against real Mosquitto."""

import shutil
import ssl
import subprocess

import pytest

from doastream.errors import SetupError
from doastream.mqtt.broker import BrokerAddress
from doastream.mqtt.publisher import Publisher
from doastream.mqtt.subscriber import Subscriber
from doastream.mqtt.topics import ALL_RESULTS
from tests.support.mosquitto import Mosquitto, password_file
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Self-signed, so each certificate is its own authority."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("keys")
    for name in ("broker", "station", "stranger"):
        command = (
            f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} "
            f"-addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def guarded(keys):
    tls = [f"certfile {keys}/broker.pem", f"keyfile {keys}/broker.key", f"cafile {keys}/station.pem"]
    lines = [*tls, "require_certificate true", *password_file(keys, "ann", "hunter2")]
    with Mosquitto(keys, lines) as running:
        yield running


def broker_of(guarded, keys, **changes):
    files = {"ca_file": "broker.pem", "cert_file": "station.pem", "key_file": "station.key"}
    right = {"host": "127.0.0.1", "port": guarded.guarded_port, "tls": True, "user": "ann"}
    values = right | {"password": "hunter2"} | files | changes
    return BrokerAddress(**values | {name: values[name] and str(keys / values[name]) for name in files})


def test_a_result_crosses_tls_with_a_password_and_a_certificate(guarded, keys, started):
    broker, heard = broker_of(guarded, keys), []
    started(Subscriber(broker, [ALL_RESULTS], lambda *message: heard.append(message)))
    publisher = started(Publisher(broker, "north"))
    payload = b"x" * 100_000  # many TLS records
    wait_for(lambda: publisher.offer(payload) or heard)
    assert heard[0] == ("doastream/north/doa", payload, False)


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"password": "hunter3"}, "refused the user or password"),
        ({"user": None, "password": None}, "wants a user and password"),
        ({"ca_file": "stranger.pem"}, "certificate of mqtts://ann@127.0.0.1"),
        ({"host": "localhost"}, "not valid for 'localhost'"),
        ({"cert_file": None, "key_file": None}, "--mqtt-cert"),
        ({"cert_file": "stranger.pem", "key_file": "stranger.key"}, "--mqtt-cert"),
        ({"tls": False}, "use mqtts://"),
    ],
)
def test_a_refusal_is_explained_without_the_password(guarded, keys, started, caplog, changes, says):
    publisher = started(Publisher(broker_of(guarded, keys, **changes), "north"))
    link = wait_for(lambda: publisher.link, lambda link: says in link.detail)
    wait_for(lambda: says in caplog.text)
    assert (link.connected, link.connections) == (False, 0)
    assert "hunter" not in link.detail + caplog.text


@pytest.mark.parametrize("usage", ["", "-addext keyUsage=critical,keyCertSign"])
def test_an_authority_that_strict_checks_refuse_gets_a_remedy_that_works(keys, tmp_path, started, usage):
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for words in (
        f"-subj /CN=ca -keyout ca.key -out ca.pem {usage}",
        "-subj /CN=b -keyout b.key -out b.pem -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 "
        "-addext basicConstraints=CA:FALSE",
    ):
        subprocess.run(f"{request} {words}".split(), cwd=tmp_path, check=True, capture_output=True)
    lines = ["allow_anonymous true", f"certfile {tmp_path}/b.pem", f"keyfile {tmp_path}/b.key"]
    with Mosquitto(tmp_path, lines) as running:
        broker = BrokerAddress("127.0.0.1", running.guarded_port, tls=True, ca_file=f"{tmp_path}/ca.pem")
        (publisher := Publisher(broker, "north"))._tls.verify_flags |= ssl.VERIFY_X509_STRICT  # as from 3.13
        started(publisher)
        wait_for(lambda: publisher.link.connected if usage else "keyCertSign" in publisher.link.detail)


def test_tls_to_a_plain_port_is_explained(guarded, keys, started):
    publisher = started(Publisher(broker_of(guarded, keys, port=guarded.port), "north"))
    wait_for(lambda: publisher.link.detail, lambda detail: "this port speaks TLS" in detail)


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"ca_file": "missing.pem"}, "--mqtt-ca .*no such file"),
        ({"ca_file": "station.key"}, "--mqtt-ca .*no certificate"),
        ({"key_file": "stranger.key"}, "--mqtt-cert .*mismatch"),
        ({"key_file": None}, "--mqtt-cert .*--mqtt-key"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_at_the_start(guarded, keys, changes, says):
    with pytest.raises(SetupError, match=says):
        Publisher(broker_of(guarded, keys, **changes), "north")


def test_a_subscriber_outlasts_an_absent_broker_restarts_and_its_receivers_errors(tmp_path, started):
    mosquitto, heard = Mosquitto(tmp_path), []

    def receive(_topic, payload, _retained):
        heard.append(payload)
        raise KeyError

    subscriber = started(Subscriber(BrokerAddress.parse(mosquitto.url), [ALL_RESULTS], receive))
    wait_for(lambda: "connection refused" in subscriber.link.detail)
    for life in (b"first", b"second", b"third"):
        with mosquitto:
            wait_for(lambda life=life: mosquitto.publish("doastream/a/doa", life) or heard.count(life) > 1)
    assert subscriber.link.connections == 3
