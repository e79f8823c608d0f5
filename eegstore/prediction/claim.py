"""What a cohort's result may be called."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Status = Literal["passed", "failed", "not_checked"]
Claim = Literal["chance", "context", "beyond_context"]


@dataclass(frozen=True)
class Check:
    """A rung of the ladder, or one search for a leak. Unless it passed, `text` has the remedy."""

    name: str
    status: Status
    text: str


def worst(checks: Sequence[Check]) -> Status:
    statuses = {check.status for check in checks}
    return (
        "failed" if "failed" in statuses else "passed" if statuses == {"passed"} else "not_checked"
    )


def claim_of(ladder: Sequence[Check]) -> Claim:
    """The first rung is chance."""
    if ladder[0].status != "passed":
        return "chance"
    return "beyond_context" if worst(ladder) == "passed" else "context"
