"""The table of a cohort's windows: where each lies, its labels, and its part."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.hypnogram import confidence_at, with_automatic_stages
from eegstore.cohort.intervals import (
    MINUTE,
    NEVER,
    SECOND,
    Flags,
    Times,
    microseconds,
)
from eegstore.cohort.patient import Patient
from eegstore.cohort.placement import Placement
from eegstore.cohort.protocol import ACROSS_PEOPLE, Protocol
from eegstore.cohort.states import WINDOW_STATES, seizure_states, vigilance_at
from eegstore.cohort.timeline import LEFT_OUT, PREICTAL, NotEvaluableError, Timeline
from eegstore.cohort.vigilance import STATES as VIGILANCE_STATES
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.errors import InputError
from eegstore.store.features import window_offsets
from eegstore.store.manifest import WindowGrid

PARTS = ("training", "tuning", "held_out")
_SOP_MIN = 30.0


class WindowLabeller:
    """Labels windows as `evaluate` does, and remembers why a patient has no parts."""

    def __init__(self, protocol: Mapping[str, Any] | None, sop_min: float | None) -> None:
        if not isinstance(protocol, Mapping | None):
            raise InputError(
                f"protocol is {protocol!r}. Give the settings under [protocol] as a dict, such as "
                '{"name": "walk_forward"}.'
            )
        given = dict(protocol or {})
        if given.get("name") == ACROSS_PEOPLE:
            raise InputError("To train across patients, leave out name and call split_people.")
        grid = Protocol(**{key: given[key] for key in given.keys() & {"sop_min"}}).sop_min
        if sop_min is None:
            sop_min = _SOP_MIN if _SOP_MIN in grid else grid[-1]
        (sop_min,) = Protocol(sop_min=(sop_min,)).sop_min
        # The longest SOP of a study says which seizures are evaluable, and so where parts end.
        given |= {"sop_min": max(*grid, sop_min), "thresholds": 1.0}
        self._protocol = Protocol(**given)
        self._sop = round(sop_min * MINUTE)
        self.without_parts: dict[str, str] = {}

    def table(self, cohort: Sequence[tuple[Patient, Mapping[str, WindowGrid]]]) -> pd.DataFrame:
        """Each patient comes with the grids of their recordings."""
        names = {
            "patient": [patient.name for patient, _ in cohort],
            "person": [patient.person for patient, _ in cohort],
            "recording": [name for _, grids in cohort for name in grids],
        }
        kinds = {column: pd.CategoricalDtype(sorted(set(n))) for column, n in names.items()}
        tables = [self._of_patient(patient, grids, kinds) for patient, grids in cohort]
        table = pd.concat(tables, ignore_index=True)
        if synthetic := [patient.name for patient, _ in cohort if patient.synthetic]:
            table["synthetic"] = table["patient"].isin(synthetic)  # for the banner of `score`
        return table

    def _of_patient(
        self, patient: Patient, grids: Mapping[str, WindowGrid], kinds: Mapping[str, Any]
    ) -> pd.DataFrame:
        counts, grid = [grid.n_windows for grid in grids.values()], next(iter(grids.values()))
        offsets = np.concatenate([window_offsets(grid) for grid in grids.values()])
        origins = np.array([patient.recording(name).start for name in grids], "datetime64[us]")

        def named(column: str, names: list[str], repeats: Any) -> Any:
            return pd.Categorical(names, dtype=kinds[column]).repeat(repeats)

        table = pd.DataFrame(
            {
                "patient": named("patient", [patient.name], len(offsets)),
                "person": named("person", [patient.person], len(offsets)),
                "recording": named("recording", list(grids), counts),
                "offset_s": offsets,
                "time": origins.repeat(counts) + microseconds(offsets).view("timedelta64[us]"),
                "window_s": grid.window_s,
            }
        )
        length, whole = round(grid.window_s * SECOND), Placement.whole(patient)
        anywhere = whole.window_starts(table)
        known = ~whole.unannotated().touches(anywhere, anywhere + length)

        placement = self._protocol.place(patient)
        starts = placement.window_starts(table)
        states, parts = np.full(len(table), UNKNOWN, object), np.full(len(table), -1, np.int8)
        # A recording that has no place among the others is labelled by its own seizures alone.
        rows, timeline = self._timeline(whole, anywhere, known & (starts == NEVER), grid)
        states[rows] = self._states(whole, timeline)
        rows, timeline = self._timeline(placement, starts, known & (starts < NEVER), grid)
        states[rows] = self._states(placement, timeline)
        try:
            for name, span in timeline.parts().items():
                parts[rows[timeline.between(*span).rows]] = PARTS.index(name)
        except NotEvaluableError as reason:
            no_order = 'Its start times are unknown; protocol={"order": "name"} goes by the names.'
            unplaced = known.any() and not len(rows)
            self.without_parts[patient.name] = no_order if unplaced else str(reason)

        state = pd.Categorical(states, WINDOW_STATES)
        predictable = state.isin(["preictal", "interictal"])
        # `score` matches onsets by this vigilance, so a seizure must not have shaped it.
        staged = Placement.whole(with_automatic_stages(patient, for_onsets=True))
        middles = anywhere + length // 2
        return table.assign(
            state=state,
            ictal=np.where(known, state == "ictal", np.nan).astype(np.float32),
            preictal=np.where(predictable, state == "preictal", np.nan).astype(np.float32),
            vigilance=pd.Categorical(vigilance_at(staged, middles), VIGILANCE_STATES),
            vigilance_automatic=~np.isnan(confidence_at(staged, middles)),
            part=pd.Categorical.from_codes(parts, pd.Index(PARTS)),
        )

    def _timeline(
        self, placement: Placement, starts: Times, kept: Flags, grid: WindowGrid
    ) -> tuple[NDArray[np.intp], Timeline]:
        rows = np.flatnonzero(kept)[np.argsort(starts[kept], kind="stable")]
        ends, seizures = starts[rows] + round(grid.window_s * SECOND), placement.seizures
        return rows, Timeline.of(
            self._protocol, starts[rows], ends, grid.step_s * SECOND, seizures.onsets, seizures.ends
        )

    def _states(self, placement: Placement, timeline: Timeline) -> NDArray[Any]:
        labels, postictal_s = timeline.labels(self._sop), self._protocol.postictal / SECOND
        states, _ = seizure_states(placement, timeline.starts, timeline.ends, 0, postictal_s)
        states[(labels == LEFT_OUT) & (states == "interictal")] = "horizon"
        states[labels == PREICTAL] = "preictal"
        return states
