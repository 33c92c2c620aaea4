"""Where a station is and which way it faces."""

from typing import NamedTuple


class Pose(NamedTuple):
    """While one window was taken. What is not known is None, and `detail` says why."""

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    heading_deg: float | None = None
    """The compass direction of the array's +x axis, from 0 up to 360."""
    heading_std_deg: float | None = None
    detail: str | None = None
    speed_m_s: float | None = None

    def served(self) -> dict[str, float | None]:
        """The numbers that every result carries."""
        return dict(zip(self._fields[:4], self[:4], strict=True))
