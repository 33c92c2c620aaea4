"""Why there is no connection to a broker: the cause, then the remedy."""

import socket
import ssl

from doastream.mqtt.broker import BrokerAddress
from doastream.mqtt.tls import in_words

_NOT_SIGNED_IN = ("Not authorized", "Bad user name or password")
# OpenSSL's X509_V_ERR codes for the checks of form that Python asks for from 3.13 on.
_STRICT_CHECKS = range(78, 95)


def unreachable(broker: BrokerAddress, error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError) and error.verify_code in _STRICT_CHECKS:
        return (
            f"a TLS certificate of {broker.url} or its authority is malformed ({in_words(error)}); "
            "make it again, an authority with `openssl req -x509 -addext keyUsage=critical,keyCertSign`"
        )
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the TLS certificate of {broker.url} is not trusted ({in_words(error)}); "
            "give its authority with --mqtt-ca, and use the host name that it was made for"
        )
    if isinstance(error, ssl.SSLError) or (broker.tls and isinstance(error, ConnectionResetError)):
        return (
            f"TLS with {broker.url} failed ({in_words(error)}); "
            "check that this port speaks TLS, and whether it wants --mqtt-cert"
        )
    if isinstance(error, socket.gaierror):
        return f"the name {broker.host} is not found; check --mqtt and the network"
    return f"cannot reach {broker.url} ({in_words(error)}); check that the broker runs and listens there"


def refused(broker: BrokerAddress, reason: str) -> str:
    if reason not in _NOT_SIGNED_IN:
        return f"{broker.url} refused the connection ({reason.lower()}); see the broker's log"
    if broker.user is None:
        return f"{broker.url} wants a user and password; give mqtt://USER@HOST and DOASTREAM_MQTT_PASSWORD"
    return f"{broker.url} refused the user or password; check them in --mqtt and DOASTREAM_MQTT_PASSWORD"


def hung_up(broker: BrokerAddress) -> str:
    """Before it answered. With TLS 1.3 that is how a client's certificate is refused."""
    if not broker.tls:
        return f"{broker.url} hung up without an answer; if that port speaks TLS, use mqtts://"
    return f"{broker.url} hung up after the TLS handshake; give a certificate that it trusts with --mqtt-cert"


def silent(broker: BrokerAddress) -> str:
    return f"{broker.url} does not answer in time; check the broker and the network"


def lost(broker: BrokerAddress) -> str:
    return f"the connection to {broker.url} was lost; connecting again"


def displaced(broker: BrokerAddress) -> str:
    return (
        f"{broker.url} ended the connection soon after it was made; "
        "if that repeats, another station has this name, so give each its own --station"
    )


def too_large(broker: BrokerAddress) -> str:
    return (
        f"{broker.url} hung up on a result larger than any that it has taken; "
        "if that repeats, raise its message_size_limit and max_packet_size"
    )


def unheard(broker: BrokerAddress) -> str:
    """Mosquitto accepts a subscription that its rules forbid, and then sends nothing."""
    return (
        f"connected to {broker.url}, but nothing has been heard; start each station with --mqtt, "
        "and check that the broker lets this user read doastream/#"
    )


def forbidden(broker: BrokerAddress, topic: str, reason: str) -> str:
    return f"{broker.url} refuses {topic} ({reason.lower()}); check the broker's access rules and limits"
