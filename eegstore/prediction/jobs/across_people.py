"""From the store to the patient-independent protocol: shared inputs, and what the others teach."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

from sklearn.linear_model import LogisticRegression

from eegstore.cohort.case import Case
from eegstore.cohort.channels import find_channel
from eegstore.cohort.protocol import Protocol
from eegstore.cohort.timeline import NotEvaluableError
from eegstore.errors import InputError, suggest
from eegstore.jobs.patients import PatientTasks
from eegstore.prediction.across_people import CohortTeacher, ScaledTimeline
from eegstore.prediction.alarms import Decisions
from eegstore.prediction.baseline import BaselineScaling, baseline_parts
from eegstore.prediction.channels import chosen_channels, find_typed
from eegstore.prediction.clock import clock_values
from eegstore.prediction.jobs import study_inputs
from eegstore.prediction.protocols import ProtocolRun
from eegstore.prediction.settings import Inputs
from eegstore.store.catalog import Catalog
from eegstore.store.features import PatientFeatures, ordered_union

_LIST_THEM = "List as many channels for each patient under [inputs.channels], in matching order."


@dataclass(frozen=True)
class SharedInputs:
    """The axes on which all patients' values are pooled."""

    protocol: Protocol
    inputs: Inputs
    feature_set: str
    quality_set: str | None
    channels: tuple[str, ...] | None  # None where each patient has channels of their own
    names: tuple[str, ...]

    @classmethod
    def of(
        cls,
        cohort: Sequence[PatientFeatures],
        protocol: Protocol,
        inputs: Inputs,
        quality_set: str | None,
    ) -> Self:
        if len({features.patient.person for features in cohort}) < 2:
            raise InputError(
                f'The protocol "{protocol.name}" trains on other people, and the study has one '
                "person. Include more patients."
            )
        channels = _shared_channels(inputs, [f.channels for f in cohort if f.channels])
        stored = ordered_union(features.names for features in cohort)
        names = tuple(study_inputs.feature_names(inputs.features, stored))
        return cls(protocol, inputs, cohort[0].definition.name, quality_set, channels, names)

    def scaled(
        self, case: Case, features: PatientFeatures, quality: PatientFeatures | None
    ) -> ScaledTimeline:
        values = study_inputs.window_values(
            case, features, self._own_channels(features), self.names, quality, self.inputs.mask
        )
        baseline = case.timeline.between(*baseline_parts(case.timeline)["baseline"])
        scaling = BaselineScaling.of(values, baseline, self.inputs.max_bad_share)
        return ScaledTimeline(case.timeline, values, scaling)

    def load(self, catalog: Catalog, patient: str) -> ScaledTimeline:
        quality = PatientFeatures(catalog, patient, self.quality_set) if self.quality_set else None
        return self.scaled(*self._case(catalog, patient), quality)

    def load_clock(self, catalog: Catalog, patient: str) -> ScaledTimeline:
        case, _ = self._case(catalog, patient)
        if not case.placement.dated:
            raise NotEvaluableError("It has no clock.")
        return ScaledTimeline(case.timeline, clock_values(case.timeline, None), None)

    def _case(self, catalog: Catalog, patient: str) -> tuple[Case, PatientFeatures]:
        features = PatientFeatures(catalog, patient, self.feature_set)
        case = study_inputs.case_of(features, self.protocol)
        study_inputs.check_usable(features, case)
        return case, features

    def _own_channels(self, features: PatientFeatures) -> list[str]:
        """In the patient's spelling. One that they lack keeps the cohort's, and reads as NaN."""
        if self.channels is None:
            own = chosen_channels(self.inputs, features.patient, features.channels)
        else:
            spare = [name for name in features.channels if name not in self.channels]
            own = [
                name if name in features.channels else find_typed(name, spare) or name
                for name in self.channels
            ]
        if twice := [name for name, count in Counter(own).items() if count > 1]:
            raise NotEvaluableError(f"The study lists its channel {twice[0]!r} twice. Keep one.")
        return own


class Teachers(NamedTuple):
    shared: SharedInputs
    of_eeg: CohortTeacher
    of_clock: CohortTeacher

    @classmethod
    def prepared(
        cls,
        shared: SharedInputs,
        patients: Sequence[str],
        estimator: Any,
        seed: int,
        tasks: PatientTasks,
    ) -> Self:
        catalog = tasks.catalog
        people = {patient: catalog.patient(patient).person for patient in patients}

        def teacher(load: Any, inputs: Inputs, model: Any, subject: str) -> CohortTeacher:
            loaders = {name: partial(load, catalog.narrowed(name), name) for name in patients}
            return CohortTeacher(shared.protocol, inputs, model, seed, people).prepared(
                loaders, lambda title, work: tasks.each(f"{title} ({subject})", work)
            )

        return cls(
            shared,
            teacher(shared.load, shared.inputs, estimator, "EEG"),
            teacher(shared.load_clock, Inputs(), LogisticRegression(), "clock"),
        )

    def clock_baseline(self, case: Case, rival: Decisions) -> ProtocolRun | None:
        """The same protocol on the other people's times of day."""
        own = ScaledTimeline(case.timeline, clock_values(case.timeline, rival), None)
        try:
            return self.of_clock.run(case.patient.name, own)
        except NotEvaluableError:
            return None


def _shared_channels(inputs: Inputs, recorded: Sequence[Sequence[str]]) -> tuple[str, ...] | None:
    """Those that are listed, or else those that more than half of the patients have."""
    wanted = inputs.channels
    if isinstance(wanted, dict) and len({len(names) for names in wanted.values()}) > 1:
        raise InputError(
            f"People are pooled channel by channel, and the lists differ. {_LIST_THEM}"
        )
    if isinstance(wanted, dict) or wanted == "focus":
        return None
    if isinstance(wanted, tuple):
        known = ordered_union(tuple(names) for names in recorded)
        if lacking := [typed for typed in wanted if not find_typed(typed, known)]:
            raise InputError(
                f"No patient has the channel {lacking[0]!r}. {suggest(lacking[0], known)}"
            )
        return tuple(dict.fromkeys(wanted))
    counts: Counter[str] = Counter()
    for names, n_patients in Counter(map(tuple, recorded)).items():
        # T3 here may be T7 there, but on a grid that has both they are two contacts.
        elsewhere = [name for name in counts if name not in names]
        for name in names:
            counts[name if name in counts else find_channel(name, elsewhere) or name] += n_patients
    if not (shared := tuple(name for name, n in counts.items() if 2 * n > len(recorded))):
        raise InputError(
            "No channel is common to most patients, so they cannot be pooled. Evaluate scalp and "
            f"intracranial patients apart, in one montage. Or: {_LIST_THEM}"
        )
    return shared
