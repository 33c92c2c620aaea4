"""What a check returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

Level = Literal["ok", "warning", "problem"]


@dataclass(frozen=True, slots=True)
class Finding:
    topic: str
    level: Level
    text: str
    facts: dict[str, Any] = field(default_factory=dict)
    """The figures behind the text, for programs."""
