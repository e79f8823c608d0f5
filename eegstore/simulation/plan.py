"""Who the synthetic patients are, and when they are recorded, sleep and have seizures."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated

import numpy as np
from pydantic import Field

from eegstore.cohort.settings import Settings

ELECTRODES = (
    *("F3", "F4", "T7", "T8", "C3", "C4", "P3", "P4", "O1", "O2"),
    *("Fp1", "Fp2", "F7", "F8", "P7", "P8", "Fz", "Cz", "Pz"),
)
FOCI = {"left temporal": "T7", "right frontal": "F4", "right temporal": "T8", "left frontal": "F3"}
_FILE_S = 3600
_SLEEP_CYCLE_MIN = (("N1", 5), ("N2", 25), ("N3", 25), ("N2", 15), ("REM", 20))

Spans = tuple[tuple[int, int], ...]  # begin, end
Stages = tuple[tuple[int, int, str], ...]


class Simulation(Settings):
    n_patients: int = Field(default=6, ge=1)
    hours: float = Field(default=20, ge=0.05)
    n_seizures: int = Field(default=8, ge=0)
    n_channels: int = Field(default=4, ge=1, le=512)
    rates: tuple[Annotated[int, Field(ge=50, le=10_000)], ...] = Field((128, 100), min_length=1)
    strengths: tuple[Annotated[float, Field(ge=0, le=10)], ...] = Field((1.0, 0.0), min_length=1)
    seed: int = Field(default=0, ge=0)


@dataclass(frozen=True)
class PatientPlan:
    """Times are whole seconds from `start`."""

    name: str
    seed: tuple[int, int]
    start: datetime
    rate: int
    channels: tuple[str, ...]
    gender: str
    age: int
    focus: str
    focal_channel: str
    strength: float
    files: Spans
    seizures: Spans
    stages: Stages
    planted: str = ""  # in words, for the patient table

    def clock(self, seconds: int) -> datetime:
        return self.start + timedelta(seconds=seconds)

    def stage_at(self, seconds: int) -> str:
        return next(stage for _, end, stage in self.stages if seconds < end)


def plan_patient(simulation: Simulation, index: int) -> PatientPlan:
    seed = (simulation.seed, index)
    rng = np.random.default_rng(seed)
    # From the evening, so that a predictor's training part holds both wake and sleep.
    start = datetime(2020, 1, 6, 18) + timedelta(days=index, minutes=int(rng.integers(180)))
    files = plan_files(round(simulation.hours * 3600), rng)
    numbered = (f"E{n}" for n in range(len(ELECTRODES) + 1, simulation.n_channels + 1))
    channels = (*ELECTRODES[: simulation.n_channels], *numbered)
    focus, electrode = list(FOCI.items())[rng.integers(len(FOCI))]
    n_strengths, digits = len(simulation.strengths), max(2, len(str(simulation.n_patients)))
    return PatientPlan(
        name=f"sim{index + 1:0{digits}}",
        seed=seed,
        start=start,
        # Strengths take turns first and rates second, so that neither stands in for the other.
        rate=simulation.rates[index // n_strengths % len(simulation.rates)],
        strength=simulation.strengths[index % n_strengths],
        channels=channels,
        gender="female" if (index + index // 2) % 2 == 0 else "male",
        age=int(rng.integers(8, 70)),
        focus=focus,
        focal_channel=electrode if electrode in channels else channels[0],
        files=files,
        seizures=_seizures(files, simulation.n_seizures, rng),
        stages=plan_stages(start, files[-1][1], rng),
    )


def plan_files(recorded_s: int, rng: np.random.Generator, file_s: int = _FILE_S) -> Spans:
    """Files of equal length, mostly seconds apart and now and then minutes."""
    files, now = [], 0
    for done in range(0, recorded_s, file_s):
        length = min(file_s, recorded_s - done)
        files.append((now, now + length))
        now += length + int(rng.integers(120, 900) if rng.random() < 0.2 else rng.integers(10))
    return tuple(files)


def _seizures(files: Spans, count: int, rng: np.random.Generator) -> Spans:
    """One in the latter half of each equal share of the recorded time, whatever the vigilance."""
    share = sum(end - begin for begin, end in files) / max(count, 1)
    seizures = []
    for number in range(count):
        file, offset = divmod(int(share * (number + rng.uniform(0.45, 0.85))), _FILE_S)
        begin, end = files[file]
        duration = int(min(int(rng.integers(30, 120)), max(1, share / 4), end - begin))
        onset = min(begin + offset, end - duration)
        seizures.append((onset, onset + duration))
    return tuple(seizures)


def plan_stages(
    start: datetime, end: int, rng: np.random.Generator, nap_hours: tuple[int, ...] = ()
) -> Stages:
    """Five sleep cycles from about 23:00, one from about each of `nap_hours`, and else awake."""
    stages, now = [], 0
    bedtime = int((start.replace(hour=23, minute=0) - start).total_seconds())
    bouts = [(0, 5), *(((hour + 1) * 3600, 1) for hour in nap_hours)]
    while now < end:
        for after_bedtime, n_cycles in bouts:
            asleep = max(now, bedtime + after_bedtime + 30 * int(rng.integers(-120, 120)))
            stages.append((now, asleep, "awake"))
            now = asleep
            for stage, minutes in _SLEEP_CYCLE_MIN * n_cycles:
                length = 30 * round(2 * minutes * rng.uniform(0.7, 1.3))
                stages.append((now, now + length, stage))
                now += length
        bedtime += 86_400
    return tuple((begin, min(stop, end), s) for begin, stop, s in stages if begin < min(stop, end))
