import pytest


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the figures takes far longer than the evaluation that most tests are about."""
    for command in ("evaluate", "score"):
        monkeypatch.setattr(
            f"eegstore.prediction.api.{command}.with_report", lambda result, _: result
        )
