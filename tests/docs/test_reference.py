"""The generated reference says what the code says."""

import pytest

from doastream.settings.processing import Settings
from tools.reference import PAGES, regenerated


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_committed_page_is_up_to_date(page):
    assert page.read_text("utf-8") == regenerated(page), (
        "run `python -m tools.reference`, and commit the page"
    )


def test_a_changed_description_reaches_the_page(monkeypatch):
    monkeypatch.setattr(Settings.model_fields["port"], "description", "Either a | b,\n    as --host is.")
    assert r"| `--port PORT` | Either a \| b, as `--host` is. Default: `8000`. |" in regenerated(PAGES[0])


def test_a_setting_without_a_description_is_named(monkeypatch):
    monkeypatch.setattr(Settings.model_fields["port"], "description", None)
    with pytest.raises(ValueError, match="port has no description"):
        regenerated(PAGES[0])
