"""The manual's links lead somewhere, its commands parse and its Python examples run."""

import re
import shlex
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

from doastream.cli.main import COMMANDS, parse
from tests.support.signals import sound

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def blocks(page, language):
    return [code for name, code in FENCE.findall(page.read_text("utf-8")) if name == language]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def links(page):
    """The target and the anchor of each relative link."""
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub names them."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.M)
    counts = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {f"{name}-{n}" if n else name for name, count in counts.items() for n in range(count)}


def run(name):
    """The variables that a page's Python leaves."""
    variables = {}
    exec("\n".join(blocks(ROOT / "docs" / name, "python")), variables)
    return variables


def angles_deg(result):
    return sorted(source.angle_deg for source in result.sources)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_leads_to_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {target for target, _ in links(PAGES[0])}


def test_every_command_parses():
    scripts = [script.replace("\\\n", "") for page in PAGES for script in blocks(page, "sh")]
    lines = re.findall(r"^doastream (.*?)(?: &)?$", "\n".join(scripts).replace("$ARRAY", ""), re.M)
    commands = {parse(shlex.split(line, comments=True)).command for line in lines}
    assert commands == set(COMMANDS)


def test_the_library_example():
    variables = run("guide/library.md")
    assert angles_deg(variables["result"]) == pytest.approx([70, 100], abs=0.3)
    assert angles_deg(variables["measured"]) == pytest.approx([70, 100], abs=0.1)


def test_the_tracking_example():
    (track,) = run("methods/tracking.md")["tracks"]
    assert (track.smoothed_deg, track.rate_deg_s) == pytest.approx((69.5, 10), abs=0.2)


def test_the_programs_example():
    result = run("methods/programs.md")["result"]
    assert angles_deg(result) == pytest.approx([84.75, 95.25], abs=1)


def test_the_simulator_example():
    frame = run("reference/simulator.md")["frame"]
    assert (frame.shape, frame.dtype) == ((500, 10), np.complex64)


def test_the_wideband_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("talk.wav", sound(61, 2, spacing_m=0.035, rate_hz=16000), 16000, "FLOAT")
    assert angles_deg(run("methods/wideband.md")["result"]) == pytest.approx([61], abs=1)
