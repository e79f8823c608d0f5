"""What a command did."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eegstore.tables.balance import Balance


@dataclass(frozen=True)
class JobResult:
    """What a command did.

    Attributes
    ----------
    n_done, n_skipped
        Units of work (recordings or patients) done now, and found done already.
    failures
        For each file, recording or patient that failed, the reason. The rest went on.
    output
        Path or URL of what to look at next: the report, or else the store.
    summary
        Of a command that evaluates or searches, the outcome in a sentence or two.
    balance
        Of a command that takes data in, what it found, kept and left out. It prints as a few
        lines, and ``balance.table`` has the detail.
    """

    n_done: int = 0
    n_skipped: int = 0
    failures: Mapping[str, str] = field(default_factory=dict)
    output: str | None = None
    summary: str = ""
    balance: "Balance | None" = field(default=None, kw_only=True, repr=False, compare=False)
