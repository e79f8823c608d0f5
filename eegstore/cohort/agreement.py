"""How far automatic stages agree with a person's scoring of the same epochs."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from eegstore.cohort import hypnogram
from eegstore.cohort.intervals import SECOND
from eegstore.cohort.patient import Patient
from eegstore.cohort.placement import Placement
from eegstore.cohort.states import vigilance_at
from eegstore.cohort.vigilance import UNKNOWN

Pairs = Counter[tuple[str, str]]  # epochs by scored and automatic stage


def shared_epochs(patient: Patient) -> Pairs:
    """The scored stage is that at the epoch's middle."""
    runs, placement = hypnogram.current_runs(patient), Placement.whole(patient)
    if not runs:
        return Counter()
    starts = np.concatenate([hypnogram.epoch_starts(run, placement) for run in runs])
    scored = vigilance_at(placement, starts + hypnogram.EPOCH_S * SECOND // 2)
    automatic = (hypnogram.STAGE_OF_LETTER[letter] for run in runs for letter in run["stages"])
    return Counter(pair for pair in zip(scored, automatic, strict=True) if UNKNOWN not in pair)


def awake_or_asleep(pairs: Pairs) -> Pairs:
    broad: Pairs = Counter()
    for (scored, automatic), count in pairs.items():
        broad[_broad(scored), _broad(automatic)] += count
    return broad


def agreement(pairs: Pairs) -> tuple[float, float]:
    """The share of equal stages, and Cohen's kappa; that is NaN if both give one stage only."""
    total = pairs.total()
    equal = sum(count for (first, second), count in pairs.items() if first == second) / total
    scored, automatic = (_margin(pairs, side) for side in (0, 1))
    by_chance = sum(scored[stage] * automatic[stage] for stage in scored) / total**2
    return equal, (equal - by_chance) / (1 - by_chance) if by_chance < 1 else math.nan


def describe_agreement(patients: Iterable[Patient]) -> list[str]:
    """A line for each patient with both kinds of scoring."""
    lines = []
    for patient in patients:
        if pairs := shared_epochs(patient):
            lines.append(f"  {patient.name}, {_figures(pairs)}")
    return lines


def pooled_agreement(patients: Iterable[Patient]) -> str:
    """What a report says of it; nothing if no epoch has both kinds of scoring."""
    if not (every := [pairs for pairs in map(shared_epochs, patients) if pairs]):
        return ""
    return (
        f"Agreement with a person's scoring, in {len(every)} patient(s) and "
        f"{_figures(sum(every, Counter()))}."
    )


def _figures(pairs: Pairs) -> str:
    figures = {"awake or asleep": awake_or_asleep(pairs)}
    if all(scored != "asleep" for scored, _ in pairs):
        figures = {"five stages": pairs, **figures}
    parts = [_describe(name, *agreement(counts)) for name, counts in figures.items()]
    return f"{pairs.total() * hypnogram.EPOCH_S / 3600:,.2f} h: {'; '.join(parts)}"


def _describe(name: str, share: float, kappa: float) -> str:
    return f"{name} {share:.0%}" + ("" if math.isnan(kappa) else f" (kappa {kappa:z.2f})")


def _broad(stage: str) -> str:
    return stage if stage == "awake" else "asleep"


def _margin(pairs: Pairs, side: int) -> Counter[str]:
    counts: Counter[str] = Counter()
    for pair, count in pairs.items():
        counts[pair[side]] += count
    return counts
