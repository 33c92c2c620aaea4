"""The settings that name an MQTT broker, for a station and for `locate` alike."""

from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from doastream.errors import SetupError
from doastream.mqtt.broker import BrokerAddress
from doastream.settings.declaration import Flag, Group, flag_of

MQTT_FILES = ("mqtt_ca", "mqtt_cert", "mqtt_key")
_LONGEST_PASSWORD = 8192

_File = Annotated[str | None, Field(min_length=1), Flag(Group.BROKER, "FILE", live=True)]


class MqttSettings(BaseModel):
    """A mixin. Its checks raise SetupError, because other errors are reported together with the value."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, hide_input_in_errors=True)

    mqtt: Annotated[str | None, Flag(Group.BROKER, "URL", live=True)] = None
    """The broker for stations' results: mqtt://[USER@]HOST[:PORT], or mqtts://HOST for TLS."""
    mqtt_password: Annotated[
        SecretStr | None, Field(exclude=True, repr=False), Flag(Group.BROKER, "SECRET", live=True)
    ] = None
    """That user's password. Prefer DOASTREAM_MQTT_PASSWORD: other users can see a flag."""
    mqtt_ca: _File = None
    """Trust the broker if this authority signed its certificate. By default, the system's authorities."""
    mqtt_cert: _File = None
    """A client certificate, for a broker that wants one."""
    mqtt_key: _File = None
    """That certificate's key, unless it is in the same file."""

    @model_validator(mode="before")
    @classmethod
    def _password_out_of_url(cls, values: Any) -> Any:
        """So that `mqtt` can be shown anywhere."""
        if not isinstance(values, dict) or values.get("mqtt") is None:
            return values
        broker = BrokerAddress.parse(str(values["mqtt"]))
        return values | {"mqtt": broker.url, "mqtt_password": broker.password or values.get("mqtt_password")}

    @field_validator("mqtt_password", mode="before")
    @classmethod
    def _usable_password(cls, value: Any) -> Any:
        text = value.get_secret_value() if isinstance(value, SecretStr) else value
        if isinstance(text, str):
            text = text.rstrip("\r\n")  # as it comes from a file
        if text is None or (isinstance(text, str) and text.isprintable() and len(text) <= _LONGEST_PASSWORD):
            return text or None
        raise SetupError(
            f"the broker's password must be one line of up to {_LONGEST_PASSWORD} characters; "
            "in a settings file, put it in quotes"
        )

    @model_validator(mode="after")
    def _broker_is_consistent(self) -> Self:
        if (broker := self.broker) is None:
            return self
        if broker.password is not None and broker.user is None:
            raise SetupError("the broker's password has no user; write --mqtt mqtt://USER@HOST")
        for name in MQTT_FILES:
            if getattr(self, name) is not None and not broker.tls:
                raise SetupError(f"{flag_of(name)} is for TLS, which mqtt:// lacks; write mqtts://")
        if self.mqtt_key is not None and self.mqtt_cert is None:
            raise SetupError("--mqtt-key has no certificate; give --mqtt-cert too")
        return self

    @property
    def broker(self) -> BrokerAddress | None:
        if self.mqtt is None:
            return None
        return replace(
            BrokerAddress.parse(self.mqtt),
            password=None if self.mqtt_password is None else self.mqtt_password.get_secret_value(),
            ca_file=self.mqtt_ca,
            cert_file=self.mqtt_cert,
            key_file=self.mqtt_key,
        )
