import json

import numpy as np

from doastream.formats.feed import Block, Notice
from doastream.formats.sigmf.output import Output
from doastream.formats.sigmf.writer import Writer


def test_a_restarted_sender_is_not_recorded_at_the_old_frequency(tmp_path):
    output, samples = Output(str(tmp_path / "take")), np.ones((10, 3), np.complex64)
    writer = Writer(output)
    writer.add(Block(samples, frequency_hz=3e8))
    for kind in ("calibrating", "restarted"):
        writer.interrupt(Notice(kind, ""))
        writer.add(Block(samples))
    output.close()
    captures = json.loads((tmp_path / "take.sigmf-meta").read_text())["captures"]
    assert [capture.get("core:frequency") for capture in captures] == [3e8, 3e8, None]
