"""The balance: whatever a command finds is kept, or left out for a stated reason.

A command opens one with `balancing`, and whatever reads on its behalf calls `enter` and `caveat`.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, get_args

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("eegstore")
Counted = Literal["patient", "file", "hour", "row", "window", "annotation", "seizure"]
_MOST_REASONS = 5  # printed for each kind


class BalanceEntry(NamedTuple):
    kind: Counted
    where: str  # a file, a row of one, a recording or a patient
    amount: float = 1
    reason: str = ""  # why it was left out; empty if it was kept
    lost: bool = False  # a patient or a seizure is missing from the results because of it
    patient: str = ""


@dataclass(repr=False)
class Balance:
    """What a command found, kept and left out. It prints as a few lines; `table` has the detail."""

    entries: list[BalanceEntry] = field(default_factory=list)
    caveats: list[tuple[str, str]] = field(default_factory=list)  # patient or "", and text

    @property
    def table(self) -> "pd.DataFrame":
        """Columns `kind`, `where`, `amount`, `reason` (empty if kept), `lost` and `patient`."""
        import pandas as pd

        return pd.DataFrame(self.entries, columns=list(BalanceEntry._fields))

    def found(self, kind: Counted) -> float:
        return sum(entry.amount for entry in self.entries if entry.kind == kind)

    def kept(self, kind: Counted) -> float:
        return sum(e.amount for e in self.entries if e.kind == kind and not e.reason)

    def left_out(self, kind: Counted) -> dict[str, float]:
        """By reason, the largest amount first."""
        amounts: dict[str, float] = defaultdict(float)
        for entry in self.entries:
            if entry.kind == kind and entry.reason:
                amounts[entry.reason] += entry.amount
        return dict(sorted(amounts.items(), key=lambda item: -item[1]))

    def failures(self) -> dict[str, str]:
        """What was lost, as `JobResult.failures` has it."""
        return {
            e.where: f"{_amount(e.kind, e.amount)} {e.kind}(s) left out: {e.reason}."
            for e in self.entries
            if e.lost
        }

    def for_report(self) -> list[str]:
        """Sentences on all that could change a result. They name no file."""
        return [f"{patient}: {text}" if patient else text for patient, text in self.by_patient()]

    def by_patient(self) -> list[tuple[str, str]]:
        """The sentences of `for_report`, each with the patient whom it concerns, or ""."""
        losses: dict[tuple[str, Counted, str], float] = defaultdict(float)
        for entry in self.entries:
            if entry.lost:
                losses[entry.patient, entry.kind, entry.reason] += entry.amount
        lost = (
            (patient, f"{_amount(kind, n)} {kind}(s) left out: {reason}")
            for (patient, kind, reason), n in losses.items()
        )
        return list(dict.fromkeys([*lost, *self.caveats]))

    def __repr__(self) -> str:
        return "\n".join(self._line(kind) for kind in get_args(Counted) if self.found(kind))

    def _line(self, kind: Counted) -> str:
        reasons = [f"{_amount(kind, n)} {reason}" for reason, n in self.left_out(kind).items()]
        if len(reasons) > _MOST_REASONS:
            reasons[_MOST_REASONS:] = [f"{len(reasons) - _MOST_REASONS} more reason(s)"]
        found, kept = (_amount(kind, n) for n in (self.found(kind), self.kept(kind)))
        line = f"{kind.capitalize() + 's':<12}{found} found, {kept} kept"
        return f"{line}; left out: {'; '.join(reasons)}" if reasons else line


_open: ContextVar[Balance | None] = ContextVar("balance", default=None)


@contextmanager
def balancing() -> Iterator[Balance]:
    """Gather what is entered in this thread meanwhile."""
    balance = Balance()
    token = _open.set(balance)
    try:
        yield balance
    finally:
        _open.reset(token)


def enter(
    kind: Counted,
    where: object,
    amount: float = 1,
    reason: str = "",
    *,
    lost: bool = False,
    patient: str = "",
) -> None:
    """Count something as kept or, with a reason, as left out. The reason reads after a number."""
    if amount and (balance := _open.get()) is not None:
        balance.entries.append(BalanceEntry(kind, str(where), amount, reason, lost, patient))


def caveat(where: object, text: str, *, patient: str = "") -> None:
    """Warn of what could change a result. Reports repeat `text`, so it quotes no cell or path."""
    log.warning("%s: %s.", where, text)
    if (balance := _open.get()) is not None:
        balance.caveats.append((patient, text))


def _amount(kind: Counted, amount: float) -> str:
    if kind != "hour":
        return f"{amount:,.0f}"
    return f"{amount:,.2f}" if amount >= 0.1 or not amount else f"{amount:.2g}"
