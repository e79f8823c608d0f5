"""Write a synthetic cohort."""

import io
import json
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner, Task
from eegstore.simulation.plan import PatientPlan, Simulation, plan_patient
from eegstore.simulation.signal import FULL_SCALE, MICROVOLTS_PER_COUNT, channel_samples

_SETTINGS_FILE = "simulation.json"


def simulate(
    out: Where,
    *,
    n_patients: int = 6,
    hours: float = 20,
    n_seizures: int = 8,
    n_channels: int = 4,
    rates: Sequence[int] = (128, 100),
    strengths: Sequence[float] = (1.0, 0.0),
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Write a synthetic EDF cohort in the ``folders`` layout. Files already there are kept.

    Signals have a 1/f background, sleep cycles, slow drifts, artefacts and gaps. `hours`,
    `n_seizures` and `n_channels` are per patient. Patients take the sampling `rates` (Hz) and the
    `strengths` in turn. At strength 1, beta activity near the focus is several times larger in the
    half hour before each seizure; at 0, nothing in the signal announces one.

    Examples
    --------
    >>> eegstore.simulate("recordings", n_patients=2, hours=1, n_seizures=1, workers=0).n_done
    2
    """
    simulation = Simulation(
        n_patients=n_patients,
        hours=hours,
        n_seizures=n_seizures,
        n_channels=n_channels,
        rates=tuple(rates),
        strengths=tuple(strengths),
        seed=seed,
    )
    plans = [plan_patient(simulation, index) for index in range(n_patients)]
    with Runner(workers, scheduler):
        return write_cohort(Location.of(out), plans, simulation.model_dump(mode="json"))


def write_cohort(
    folder: Location, plans: Sequence[PatientPlan], settings: Mapping[str, Any]
) -> JobResult:
    """`settings` tell this cohort from any other that the folder might hold."""
    with Runner() as runner:
        present = _claim(folder, settings)
        _write_tables(folder, plans)
        files = [(plan, file) for plan in plans for file in range(len(plan.files))]
        missing = [(plan, file) for plan, file in files if _path(plan, file) not in present]
        tasks = [Task(_path(*item), partial(_write_edf, folder, *item)) for item in missing]
        outcomes = list(runner.run("Simulate", tasks, needs=[folder / _SETTINGS_FILE]))
    failures = {outcome.name: outcome.error for outcome in outcomes if outcome.error}
    return JobResult(len(tasks) - len(failures), len(files) - len(tasks), failures, str(folder))


def _claim(folder: Location, simulation: Mapping[str, Any]) -> set[str]:
    """The files that are there already, which must be those of this very simulation."""
    present = {entry.path for entry in folder.walk() if not entry.path.startswith(".")}
    settings = json.dumps(simulation, indent=2).encode()
    if not present:
        (folder / _SETTINGS_FILE).write(settings)
    elif _SETTINGS_FILE not in present or (folder / _SETTINGS_FILE).read() != settings:
        raise InputError(
            f"{folder} holds other files, or a simulation with other settings. "
            "Name a new or empty folder."
        )
    return present


def _path(plan: PatientPlan, file: int) -> str:
    return f"{plan.name}/{plan.name}_{file + 1:03}.edf"


def _write_edf(folder: Location, plan: PatientPlan, file: int) -> None:
    import edfio

    limit = FULL_SCALE * MICROVOLTS_PER_COUNT
    signals = [
        edfio.EdfSignal.from_digital(
            counts,
            plan.rate,
            label=f"EEG {name}",
            physical_dimension="uV",
            physical_range=(-limit, limit),
            digital_range=(-FULL_SCALE, FULL_SCALE),
        )
        for name, counts in zip(plan.channels, channel_samples(plan, file), strict=True)
    ]
    start = plan.clock(plan.files[file][0])
    recording = edfio.Recording(startdate=start.date(), equipment_code="synthetic")
    content = io.BytesIO()
    edfio.Edf(signals, recording=recording, starttime=start.time()).write(content)
    (folder / _path(plan, file)).write(content.getbuffer())


def _write_tables(folder: Location, plans: Sequence[PatientPlan]) -> None:
    import pandas as pd

    from eegstore.files.output import write_csv

    patients = [
        {
            "patient": plan.name,
            "gender": plan.gender,
            "age": plan.age,
            "focus": plan.focus,
            "electrodes": "scalp",
            "focal_channels": plan.focal_channel,
            "synthetic": True,
            "preictal_strength": plan.strength,
            **({"planted": plan.planted} if plan.planted else {}),
        }
        for plan in plans
    ]
    write_csv(folder / "patients.csv", pd.DataFrame(patients))
    events = {
        "seizures.csv": [(p, *fit, p.stage_at(fit[0])) for p in plans for fit in p.seizures],
        "hypnogram.csv": [(plan, *stage) for plan in plans for stage in plan.stages],
    }
    for name, spans in events.items():
        rows = [(p.name, p.clock(begin), p.clock(end), state) for p, begin, end, state in spans]
        table = pd.DataFrame(rows, columns=["patient", "onset", "end", "vigilance"])
        # `score` reads the seizures and may get no patient table, yet must know what they are.
        write_csv(folder / name, table.assign(synthetic=True) if name == "seizures.csv" else table)
