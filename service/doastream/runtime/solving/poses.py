"""The station's pose while samples were taken, and the bearings that follow from it."""

from doastream.model.pose import Pose
from doastream.model.trail import Placed, Trail
from doastream.runtime.messages import Estimate
from doastream.settings.processing import Settings

_MOVES = "--heading is fixed, but the station is moving; leave it out, and give the mounting as --gps-offset"
_DRIVE = "the station moves during the recording, so it has no one pose; add --output for bearings over time"
# Over a whole recording, a station is taken to stand still if it keeps within about 30 m.
_STILL_DEG, _LOOKS = 3e-4, 64


def pose_during(placed: Placed | None, settings: Settings, age_s: float = 0.0, span_s: float = 0.0) -> Pose:
    """Over the `span_s` that ended `age_s` before the last sample. The settings outrank the input."""
    given = settings.fixed_pose
    if placed is None:
        return given
    if isinstance(stated := placed.along, Pose):
        is_own_heading = given.heading_deg is not None and given.heading_deg == stated.heading_deg
        return Pose.fixed(
            *(stated if given.latitude_deg is None else given)[:2],
            given.heading_deg,
            given.heading_std_deg or (stated.heading_std_deg if is_own_heading else None),
        )
    end_s = placed.at_s - age_s
    pose = stated.pose(end_s - span_s, end_s)
    if given.latitude_deg is not None:
        pose = pose._replace(latitude_deg=given.latitude_deg, longitude_deg=given.longitude_deg)
    if given.heading_deg is not None:
        if (pose.speed_m_s or 0.0) >= settings.gps_min_speed:
            return pose._replace(heading_deg=None, heading_std_deg=None, heading_source=None, detail=_MOVES)
        pose = pose._replace(
            heading_deg=given.heading_deg, heading_std_deg=given.heading_std_deg, heading_source="fixed"
        )
    return pose._replace(detail=None) if pose.is_whole else pose


def turn_deg(placed: Placed | None, settings: Settings, earlier_s: float, later_s: float) -> float:
    """How far the array turned clockwise between two times on the trail's clock; 0 if not known."""
    if placed is None or not isinstance(placed.along, Trail) or settings.heading is not None:
        return 0.0
    return placed.along.turn_deg(earlier_s, later_s)


def posed(estimate: Estimate, pose: Pose, settings: Settings) -> Estimate:
    """The estimate with its pose. The bearings are written into its sources."""
    heading_deg, array = pose.heading_deg if settings.has_azimuth else None, settings.geometry
    for source in estimate.sources:
        source["bearing_deg"] = bearing_deg(source["angle_deg"], heading_deg)
        if (mirror_deg := array.mirror_angle_deg(source["angle_deg"], source["elevation_deg"])) is not None:
            source["mirror_bearing_deg"] = bearing_deg(mirror_deg, heading_deg)
    return estimate._replace(pose=pose)


def posed_whole(estimate: Estimate, placed: Placed | None, span_s: float, settings: Settings) -> Estimate:
    """For the one answer to a whole recording, which lasted `span_s`."""
    pose = pose_during(placed, settings, 0.0, span_s)
    looks = [pose_during(placed, settings, span_s * k / _LOOKS) for k in range(_LOOKS + 1)]
    for axis in zip(*(look[:2] for look in looks if look.latitude_deg is not None), strict=True):
        if max(axis) - min(axis) > _STILL_DEG:
            pose = Pose(detail=_DRIVE, is_live=True)
    signals = tuple(each._replace(estimate=posed(each.estimate, pose, settings)) for each in estimate.signals)
    return posed(estimate._replace(signals=signals), pose, settings)


def bearing_deg(angle_deg: float, heading_deg: float | None) -> float | None:
    # Twice, because the remainder of a tiny negative number rounds up to 360.
    return None if heading_deg is None else (heading_deg - angle_deg) % 360 % 360
