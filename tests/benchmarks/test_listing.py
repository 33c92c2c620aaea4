import re
from pathlib import Path

from benchmarks.__main__ import benchmarks, main

ROOT = Path(__file__).parents[2]


def test_every_benchmark_is_listed_with_what_it_measures(capsys):
    assert main([]) == 0
    listing = capsys.readouterr().out
    assert {"accuracy.paper", "speed.auto", "reliability.trials"} <= benchmarks().keys()
    assert all(text and f"  {text}\n" in listing for text in benchmarks().values())


def test_an_unknown_name_is_refused(capsys):
    assert main(["speed.nothing"]) == 2
    assert "python -m benchmarks lists them" in capsys.readouterr().err


def test_the_manual_names_only_benchmarks_that_exist():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    named = {name for page in pages for name in re.findall(r"-m benchmarks[ .](\w+\.\w+)", page.read_text())}
    assert named
    assert named <= benchmarks().keys()
