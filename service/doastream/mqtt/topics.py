"""The topics that stations publish under."""

from typing import Literal
from urllib.parse import quote, unquote

ALL_RESULTS = "doastream/+/doa"
ALL_STATUSES = "doastream/+/status"


def level_of(station: str) -> str:
    """What MQTT reserves or forbids is written as in a URL, so that no two names share a topic."""
    return "".join(c if c.isprintable() and c not in "/+#%" else quote(c, safe="") for c in station)


def topic_of(station: str, kind: Literal["doa", "status", "events"]) -> str:
    return f"doastream/{level_of(station)}/{kind}"


def station_of(topic: str) -> str:
    """The name in a topic that matches `ALL_RESULTS` or `ALL_STATUSES`."""
    return unquote(topic.split("/")[1])
