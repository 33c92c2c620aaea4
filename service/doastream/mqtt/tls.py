"""The TLS side of a connection to a broker."""

import ssl

from doastream.errors import SetupError
from doastream.mqtt.broker import BrokerAddress


def tls_context(broker: BrokerAddress) -> ssl.SSLContext:
    """Checks the broker's certificate and name. Raises SetupError for a file that cannot be used."""
    try:
        context = ssl.create_default_context(cafile=broker.ca_file)
    except (OSError, ValueError) as error:
        raise SetupError(
            f"--mqtt-ca {broker.ca_file} cannot be used ({in_words(error)}); "
            "give a PEM file with the certificate of the authority that signed the broker's"
        ) from None
    if broker.cert_file is not None:
        try:
            context.load_cert_chain(broker.cert_file, broker.key_file, _no_passphrase)
        except (OSError, ValueError) as error:
            key = f" with --mqtt-key {broker.key_file}" if broker.key_file else ""
            raise SetupError(
                f"--mqtt-cert {broker.cert_file}{key} cannot be used ({in_words(error)}); "
                "give a PEM certificate, and its unencrypted key in the same file or in --mqtt-key"
            ) from None
    return context


def in_words(error: Exception) -> str:
    """An error of OpenSSL or the system, without its codes."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return error.verify_message.rstrip(".")
    if isinstance(error, ssl.SSLError):
        return (getattr(error, "reason", None) or "not the expected format").replace("_", " ").lower()
    return str(getattr(error, "strerror", None) or error).lower()


def _no_passphrase() -> str:
    """OpenSSL would otherwise wait for one on the terminal."""
    raise ValueError("the key is encrypted")
