import pytest


@pytest.fixture
def no_page(monkeypatch):
    """The report takes most of the time of a small account's day."""
    monkeypatch.setattr("backtester.runs.live.folder.write_report", lambda _, path: path.touch())
