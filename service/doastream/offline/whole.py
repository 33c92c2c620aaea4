"""One answer for a whole recording, or for a few seconds of a feed."""

from typing import NamedTuple

from doastream.dsp.background import Reception
from doastream.dsp.input_watch import clipping_warnings
from doastream.dsp.recording_reader import Advance
from doastream.dsp.windows.cumulative import CumulativeWindow
from doastream.errors import SetupError
from doastream.estimation.result import Learnt
from doastream.offline.inputs import FeedReader, Input, observe
from doastream.runtime.messages import Estimate
from doastream.runtime.noise_reference import read_reference
from doastream.runtime.observation import Observation
from doastream.runtime.solving.poses import posed_whole
from doastream.runtime.solving.signal_stage import stage_for
from doastream.settings.processing import Settings


class WholeEstimate(NamedTuple):
    estimate: Estimate
    warnings: tuple[str, ...]
    """On the set-up and the input. The estimate has its own notes."""
    learnt: Learnt | None


def estimate_whole(source: Input, settings: Settings, advance: Advance = lambda _: None) -> WholeEstimate:
    stage, total = stage_for(settings), CumulativeWindow(settings, scan=True)
    background = read_reference(settings, None if isinstance(source, FeedReader) else source)
    if isinstance(source, FeedReader):
        observe(observation := Observation(settings, total), source, lambda _: None)
        window = observation.window()
        if background and (mismatch := background.mismatch(Reception.of(total.input))):
            raise SetupError(f"--noise-reference cannot be used: {mismatch}; record the background again")
    else:
        window = total.read(source, advance)
    estimate = stage.solve_window(window._replace(background=background))
    estimate = posed_whole(estimate, total.placed, total.placed_s, settings)
    no_pose = [pose.detail] if (pose := estimate.pose) and pose.is_live and pose.detail else []
    warnings = (*no_pose, *stage.warnings, *clipping_warnings(total.input.clipped()))
    return WholeEstimate(estimate, warnings, stage.learning.refresh())
