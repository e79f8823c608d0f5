import pytest

from eegstore import JobResult


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the figures takes far longer than the evaluation that most tests are about."""
    for command in ("evaluate", "score"):
        monkeypatch.setattr(f"eegstore.commands.{command}.write_report", lambda *_: JobResult())
