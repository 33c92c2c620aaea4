"""Where a station is and which way it faces."""

from typing import Literal, NamedTuple

HeadingSource = Literal["compass", "magnetic", "course", "held", "fixed", "recorded"]


class Pose(NamedTuple):
    """While one window was taken. What is not known is None, and `detail` says why."""

    latitude_deg: float | None = None
    longitude_deg: float | None = None
    heading_deg: float | None = None
    """The compass direction of the array's +x axis, from 0 up to 360."""
    heading_std_deg: float | None = None
    detail: str | None = None
    speed_m_s: float | None = None
    is_live: bool = False
    """It comes from a GPS, now or as recorded, so what it lacks has been lost and not just left unsaid."""
    heading_source: HeadingSource | None = None

    @classmethod
    def fixed(
        cls,
        latitude_deg: float | None,
        longitude_deg: float | None,
        heading_deg: float | None,
        heading_std_deg: float | None,
    ) -> "Pose":
        """That of a station which stands still. Half a position is none."""
        missing = []
        if latitude_deg is None or longitude_deg is None:
            latitude_deg = longitude_deg = None
            missing.append("there is no position: give --latitude and --longitude, or --gps")
        if heading_deg is None:
            missing.append("there is no heading: give --heading, or --gps")
            heading_std_deg = None
        else:
            heading_deg = heading_deg % 360 % 360
        pose = cls(latitude_deg, longitude_deg, heading_deg, heading_std_deg, "; ".join(missing) or None)
        return pose if heading_deg is None else pose._replace(heading_source="fixed")

    @property
    def is_whole(self) -> bool:
        return self.latitude_deg is not None and self.heading_deg is not None

    def served(self) -> dict[str, float | None]:
        """The numbers that every result carries."""
        return dict(zip(self._fields[:4], self[:4], strict=True))
