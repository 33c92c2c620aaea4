import pytest

from doastream.estimation import tuning


@pytest.fixture(autouse=True)
def _unhurried(monkeypatch):
    """A slow machine must not cut a search short. A test of the budget gives its own."""
    monkeypatch.setattr(tuning, "DEFAULT_BUDGET_S", 10.0)
