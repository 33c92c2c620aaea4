import pytest

from doastream.errors import SetupError
from doastream.mqtt.broker import BrokerAddress


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://hub", BrokerAddress("hub", 1883)),
        (" MQTTS://Hub.example.org/ ", BrokerAddress("hub.example.org", 8883, tls=True)),
        ("mqtt://[::1]:1900", BrokerAddress("::1", 1900)),
        ("mqtt://ann@hub", BrokerAddress("hub", 1883, user="ann")),
        ("mqtt://ann%40home:a%25b@hub:2", BrokerAddress("hub", 2, user="ann@home", password="a%b")),
        ("mqtt://ann@home:p/#?:@x@hub", BrokerAddress("hub", 1883, user="ann@home", password="p/#?:@x")),
    ],
)
def test_an_address_is_read_and_shown_without_its_password(url, expected):
    assert BrokerAddress.parse(url) == expected
    assert BrokerAddress.parse(expected.url) == BrokerAddress(
        expected.host, expected.port, expected.tls, expected.user
    )


@pytest.mark.parametrize(
    "url",
    [
        "ann:hunter2@hub",
        "tcp://ann:hunter2@hub",
        "mqtt://ann:hunter2",
        "mqtt://ann:hunter2@",
        "mqtt://ann:hunter2@hub:0",
        "mqtt://ann:hunter2@hub:65536",
        "mqtt://ann:hunter2@hub/topic",
        "mqtt://ann:hunter2@a..b",
        "mqtt://ann:hunter2\n@hub",
    ],
)
def test_a_bad_address_is_refused_without_being_quoted(url):
    with pytest.raises(SetupError, match="--mqtt") as refusal:
        BrokerAddress.parse(url)
    assert "hunter2" not in str(refusal.value)
