"""Saying how well the stack fits, and what was found but not reported."""

import numpy as np

from doastream.estimation.phrases import Topic
from doastream.estimation.result import Fit
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.manifold import BandManifold
from doastream.estimation.wideband.model import CoherenceModel, WaveFit
from doastream.estimation.wideband.subspace import SubspaceFit
from doastream.model.types import Floats

# Any room has a misfit above this, so it counts only together with another sign.
_POOR_MISFIT = 3.0
# A misfit grows with the snapshots, so it is judged as at no more than those of a few seconds of speech.
_TYPICAL = 30
# With this much of its power in one wavefront, a field should be mostly explained by plane waves.
_COHERENT = 0.85
# Below this elevation, a search along the horizon loses next to nothing.
_RAISED_DEG = 10
# Those of phase errors of 10 degrees rms, and of 25, which is more than microphones of one type differ by.
_POOR_MISMATCH, _GROSS_MISMATCH = 0.03, 0.17
# That of 15 degrees. A body's mounting scatters too: a measured sphere on its stand leaves up to 0.05.
_POOR_ON_BODY = 0.07
# A diffuse field is named if it holds this share of the power, by this many standard errors.
_LEAST_FIELD, _SURE = 0.02, 4.0
GEOMETRY = "geometry: the sound does not fit the array; check the positions, the wave speed and its distance"
SPHERE = "body: the sound fits microphones on a rigid sphere; if they sit on a solid body, give --body sphere"
_ORDER = f"{Topic.ORDER} channels may be swapped, or one may be inverted"
_CALIBRATION = f"{Topic.CALIBRATION} the channels' phases or delays may differ"


def diagnose(model: CoherenceModel, checked: SubspaceFit, snapshots: float | None) -> Fit:
    waves = checked.waves
    misfit = None if snapshots is None else waves.cost * snapshots / max(model.sampling, 1e-300)
    found = len(waves.share) > 0
    unexplained = not found or (
        model.is_open and model.dominance > _COHERENT and waves.share.sum() < model.dominance * 2 / 3
    )
    too_slow = found and model.manifold.too_slow(waves.directions[waves.share.argmax()])
    causes: tuple[str, ...] = ()
    if too_slow:
        causes = (GEOMETRY,)
    elif checked.mismatch > _GROSS_MISMATCH:
        causes = (_ORDER, GEOMETRY)
    elif checked.mismatch > (_POOR_MISMATCH if model.is_open else _POOR_ON_BODY):
        causes = (_CALIBRATION, GEOMETRY)
    elif (
        unexplained
        and snapshots
        and misfit
        and (misfit - 1) / max(snapshots / _TYPICAL, 1) > _POOR_MISFIT - 1
    ):
        causes = (_ORDER, GEOMETRY)
    return Fit(misfit, not causes, causes=causes)


def noise_model(band: Band, model: CoherenceModel, waves: WaveFit) -> str:
    """Every fit allows a diffuse field, but it is named only if the bins agree that there is one."""
    if model.reference is not None:
        return f"{band.support_name}+reference" if band.noise_declared else "reference"
    field = model.manifold.diffuse.real.mean(axis=1) * ~band.support * model.used[:, None, None]
    match, size = (field * model.rest(waves).real).sum(axis=(1, 2)), (field**2).sum(axis=(1, 2))
    total = max(size.sum(), 1e-300)
    share = match.sum() / total
    is_diffuse = share > max(_LEAST_FIELD, _SURE * np.linalg.norm(match - share * size) / total)
    return band.support_name + "+isotropic" * bool(is_diffuse)


def unreported(manifold: BandManifold, directions: Floats) -> tuple[str, ...]:
    overhead = manifold.overhead(directions)
    outside = manifold.angles_deg(directions)[~manifold.in_sector(directions) & ~overhead]
    notes = tuple(f"a source at {angle % 360:.0f} degrees lies outside the sector" for angle in outside)
    if overhead.any():
        notes += (
            "a sound reaches all elements almost at once, so it has no azimuth: it is overhead, "
            "or electrical, or the wave speed is too low",
        )
    return notes


def off_horizon(method: str, angles_deg: Floats, elevations_deg: Floats) -> tuple[str, ...]:
    """What a method that searches one angle assumes, for each counted source that breaks it."""
    return tuple(
        f"{method} assumes that sources are on the horizon, but the one at {angle % 360:.0f} degrees is "
        f"about {abs(up):.0f} degrees {'above' if up > 0 else 'below'} it, so it may be misplaced or "
        "missed; the method auto fits elevation"
        for angle, up in zip(angles_deg, elevations_deg, strict=True)
        if abs(up) > _RAISED_DEG
    )


def shortfall(asked: int | None, supported: int, counted: int, placed: int) -> tuple[str, ...]:
    notes: tuple[str, ...] = ()
    if asked and supported < asked:
        notes += (f"the data support {supported} of the {asked} sources asked for; any others are guesses",)
    if placed < counted:
        notes += (f"this method separates {placed} of {counted} sources; the method auto places all",)
    return notes
