"""The commands in docs/guide/connect.md, so that the tests run what the reader is told to run."""

import re
import shlex
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs/guide/connect.md").read_text("utf-8")


def recipe(scheme, address=None):
    """The words after `doastream` that serve this kind of feed, with `address` in place of the page's."""
    line = re.search(rf"^doastream (serve --input '?{scheme}://.*)$", PAGE, re.M)[1]
    words = shlex.split(line)
    if address:
        words[2] = f"{scheme}://{address}"
    return words


def example_words(name):
    """The words that the page gives to a script in examples/."""
    return shlex.split(re.search(rf"^\S*python3? examples/{re.escape(name)}(.*) &$", PAGE, re.M)[1])
