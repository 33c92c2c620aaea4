import pytest

from doastream.cli.config import load_settings
from doastream.cli.main import parse
from doastream.errors import SetupError
from doastream.runtime.processes.worker_handle import child_environment


def settings_of(*words, **variables):
    args = parse(["serve", "--array", "ula:4:0.5", "--wavelength", "1", *map(str, words)])
    return load_settings(args, environ=variables)


@pytest.mark.parametrize(
    ("url", "variable"), [("ann:hunter2@hub", ""), ("ann@hub", "hunter2\n"), ("ann:hunter2@hub", "other")]
)
def test_the_password_reaches_the_broker_and_nothing_else(url, variable):
    settings = settings_of("--mqtt", f"mqtt://{url}", DOASTREAM_MQTT_PASSWORD=variable)
    assert (settings.mqtt, settings.broker.password) == ("mqtt://ann@hub:1883", "hunter2")
    assert "hunter2" not in f"{settings!r} {settings.model_dump_json()} {settings.broker!r}"


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("--mqtt http://ann:hunter2@hub", "not a broker's address"),
        ("--mqtt mqtt://:hunter2@hub", "has no user"),
        ("--mqtt mqtt://ann@hub --mqtt-password hunter2\0", "one line"),
        ("--mqtt mqtt://ann:hunter2@hub --mqtt-ca ca.pem", "write mqtts://"),
        ("--mqtt mqtts://ann:hunter2@hub --mqtt-key my.key", "--mqtt-cert"),
        ("--mqtt mqtt://ann:hunter2@hub --port many", "--port"),
    ],
)
def test_a_refusal_does_not_quote_the_password(words, says):
    with pytest.raises(SetupError, match=says) as refusal:
        settings_of(*words.split())
    assert "hunter2" not in str(refusal.value)


def test_a_files_certificates_lie_beside_it(tmp_path):
    (config := tmp_path / "north.toml").write_text('mqtt = "mqtts://hub"\nmqtt_ca = "ca.pem"')
    assert settings_of("--config", config).broker.ca_file == str(tmp_path / "ca.pem")


def test_child_processes_get_no_password(monkeypatch):
    monkeypatch.setenv("DOASTREAM_MQTT", "mqtt://ann:hunter2@hub")
    monkeypatch.setenv("DOASTREAM_MQTT_PASSWORD", "hunter2")
    assert [name for name, value in child_environment().items() if "hunter2" in value] == []
