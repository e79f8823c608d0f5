"""Features that were computed elsewhere become the set "imported"."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.recording import Recording, Segment
from eegstore.errors import InputError, listed
from eegstore.files.location import Location, Where
from eegstore.ingestion.formats.signals import digest_of
from eegstore.ingestion.identities import imported_fingerprint
from eegstore.ingestion.jobs.accounts import enter_seizures
from eegstore.ingestion.jobs.ledger import Ledger, Statement
from eegstore.ingestion.jobs.problems import problems_of, warn
from eegstore.ingestion.jobs.settle import updated
from eegstore.ingestion.jobs.tables import Tables
from eegstore.jobs.result import JobResult
from eegstore.store import layout
from eegstore.store.catalog import Catalog, StoredFamily, StoredSet
from eegstore.store.features import FeatureWriter
from eegstore.store.manifest import FeatureUnit, Manifest, WindowGrid, WindowRun
from eegstore.store.root import StoredSource
from eegstore.store.writers import writing
from eegstore.tables.balance import Balance, caveat, enter
from eegstore.tables.window_grid import regular_runs, usual_step
from eegstore.tables.windows import PatientWindows, read_features

log = logging.getLogger("eegstore")
IMPORTED = "imported"  # the set, its family, and the recording of a patient without signals
_FAMILY = StoredFamily(IMPORTED, "1", layout.family_key(IMPORTED), {})
_SECOND = np.timedelta64(1_000_000, "us")
_SAME_STEP = 0.01  # as a share: windows of whole samples differ a little between rates
_FIRST_WINDOWS = 1000  # by which a table is known again
_NO_GAP = 0.05  # of a step: less than this between runs is rounding or drift


class _ImportedPart(NamedTuple):
    """The windows of a table that lie in one recording."""

    recording: Recording
    rows: NDArray[np.intp]
    grid: WindowGrid
    version: str  # of all the patient's values


def import_table(
    table: Location,
    catalog: Catalog,
    balance: Balance,
    *,
    seizures: Where | None,
    patients: Where | None,
    window_s: float | None,
    day_first: bool | None,
    columns: Mapping[str, str],
) -> JobResult:
    """Everything is checked first, and then committed at once."""
    names, cohort = read_features(table, day_first=day_first, columns=columns)
    own = [windows.patient for windows in cohort]
    known = {*own, *catalog.summaries}
    tables = Tables(
        known, seizures=seizures, patients=patients, columns=columns, zone=cohort[0].zone
    )
    steps = _steps(table, cohort, window_s)
    step_s = float(np.median(steps))
    definition = StoredSet(
        IMPORTED, window_s or step_s, step_s, True, (_FAMILY,), {}, window_given=bool(window_s)
    )
    definition = _beside_earlier(catalog, definition, own)
    parts = {
        windows.patient: _parts(table, windows, catalog, window_s or own_step_s, own_step_s, names)
        for windows, own_step_s in zip(cohort, steps, strict=True)
    }
    recordings = {
        name: list(catalog.latest_manifest(name).patient.recordings) for name in tables.patients
    }
    recordings |= {name: [part.recording for part in found] for name, found in parts.items()}
    aliases = {name: {r.name: r.name for r in found} for name, found in recordings.items()}
    statements = tables.statements(own, recordings, aliases, day_first)
    log.info("Taken as features: %s. None of them may depend on the labels.", ", ".join(names))
    if window_s is None:
        log.info(
            "Windows are taken to last %g s, the step between rows. If they overlap, give their "
            "length with --window, or decisions will be dated too early.",
            step_s,
        )
    before = {name: catalog.latest_manifest(name) for name in statements}
    if not seizures and (remembered := _with_remembered_table(before, parts)):
        log.warning(
            "%s: no seizure table was given, so that of an earlier import also stands for the new "
            "windows; if it has changed, give it with --seizures.",
            listed(remembered),
        )
    if replaced := [
        name
        for name, said in sorted(statements.items())
        if name not in own
        and said.seizures
        and _imported_before(before[name]).seizures not in (None, said.seizures)
    ]:
        log.warning(
            "%s: not in the feature table, but the seizure table replaces their seizures; if that "
            "is a slip, import again with their right rows in it.",
            listed(replaced),
        )
    with writing(catalog):
        units = {
            w.patient: [_write(catalog, w, part, names) for part in parts[w.patient]]
            for w in cohort
        }
        changes = {
            name: partial(_with_import, parts.get(name, []), units.get(name, []), statement)
            for name, statement in statements.items()
        }
        sources = {IMPORTED: _caveats(catalog, balance, statements)}
        catalog.commit(changes, feature_set=definition, sources=sources)
    manifests = catalog.manifests(sorted(statements))
    for manifest in manifests:
        enter_seizures(manifest.patient, Ledger.of(manifest))
    warn(problems_of(manifests, before))
    return JobResult(len(own), 0, balance.failures(), str(catalog.location), balance=balance)


def _caveats(catalog: Catalog, balance: Balance, patients: Collection[str]) -> StoredSource:
    """Those of this import, in place of what earlier ones said of its patients."""
    held = catalog.sources.get(IMPORTED, StoredSource()).without(patients)
    own = [
        (name, text) for who, text in balance.by_patient() for name in [who] * bool(who) or patients
    ]
    return replace(held, caveats=(*held.caveats, *own))


def _imported_before(manifest: Manifest) -> Statement:
    return Ledger.of(manifest).statements.get(IMPORTED, Statement())


def _with_remembered_table(
    before: Mapping[str, Manifest], parts: Mapping[str, list[_ImportedPart]]
) -> list[str]:
    return [
        name
        for name, (part, *_) in parts.items()
        if not before[name].signals
        and any(
            r.annotated and r.segments != part.recording.segments
            for r in before[name].patient.recordings
        )
    ]


def _steps(
    table: Location, cohort: Sequence[PatientWindows], window_s: float | None
) -> list[float]:
    """Each patient's time between rows."""
    found = {w.patient: usual_step((w.times - w.times[0]) / _SECOND) for w in cohort}
    known = {patient: step_s for patient, step_s in found.items() if step_s}
    if not known and window_s is None:
        raise InputError(
            f"{table} has no regular step between rows. Give the length of a window with --window."
        )
    usual_s = float(np.median(list(known.values()) or [window_s or 0]))
    for patient, step_s in known.items():
        if abs(step_s - usual_s) > _SAME_STEP * usual_s:
            raise InputError(
                f"{table}: the rows of patient {patient!r} are {step_s:g} s apart, and those of "
                "others are not. Import each step into a store of its own."
            )
    return [step_s or usual_s for step_s in found.values()]


def _beside_earlier(catalog: Catalog, definition: StoredSet, patients: Sequence[str]) -> StoredSet:
    """The definition that holds for these patients and for those who were imported before."""
    earlier = catalog.feature_sets.get(IMPORTED)
    others = [
        name
        for name, summary in catalog.summaries.items()
        if name not in patients and _FAMILY.key in summary["features"]
    ]
    if not (earlier and others):
        return definition
    lengths = definition.window_s, definition.step_s
    if not np.allclose((earlier.window_s, earlier.step_s), lengths, _SAME_STEP):
        raise InputError(
            f"{catalog.location} holds imported windows of {earlier.window_s:g} s every "
            f"{earlier.step_s:g} s (patient {others[0]!r}), and these are of {lengths[0]:g} s "
            f"every {lengths[1]:g} s. Import all patients again in one table, or use another store."
        )
    if earlier.window_assumed and not definition.window_assumed:
        log.warning(
            "%s: imported without --window, so the windows' length still counts as assumed. "
            "Import all patients again in one table, with --window.",
            listed(others),
        )
        return earlier
    return definition


def _parts(
    table: Location,
    windows: PatientWindows,
    catalog: Catalog,
    window_s: float,
    step_s: float,
    names: Sequence[str],
) -> list[_ImportedPart]:
    """A patient with signals keeps their timeline. For any other, the windows are the timeline."""

    def grid(offsets: NDArray[np.float64]) -> WindowGrid:
        runs = tuple(WindowRun(*run) for run in regular_runs(offsets, step_s))
        return WindowGrid(runs, window_s, step_s, None)

    manifest = catalog.latest_manifest(windows.patient)
    contents = digest_of([windows.values, windows.times.view(np.int64)])
    version = layout.digest(contents, windows.channels, names, window_s, step_s)
    enter("patient", windows.patient, patient=windows.patient)
    if not manifest.signals:
        enter("window", windows.patient, len(windows.times), patient=windows.patient)
        whole = grid((windows.times - windows.times[0]) / _SECOND)
        beginning = layout.digest(windows.patient, digest_of([windows.values[:_FIRST_WINDOWS]]))
        fingerprint = imported_fingerprint(beginning, version)
        recording = Recording(IMPORTED, windows.times[0].item(), _segments(whole), (), fingerprint)
        return [_ImportedPart(recording, np.arange(len(windows.times)), whole, version)]
    parts = []
    for recording in manifest.patient.recordings:
        offsets = (windows.times - np.datetime64(recording.start, "us")) / _SECOND
        slack_s, inside = _SAME_STEP * step_s, np.zeros(len(offsets), bool)
        for segment in recording.counted:
            first_s, last_s = float(segment.offset_s), float(segment.end_s) - window_s
            inside |= (offsets >= first_s - slack_s) & (offsets <= last_s + slack_s)
        parts.append(
            _ImportedPart(recording, np.flatnonzero(inside), grid(offsets[inside]), version)
        )
    n_outside = len(windows.times) - sum(len(part.rows) for part in parts)
    if n_outside == len(windows.times):
        raise InputError(
            f"{table}: no window of patient {windows.patient!r} lies within the recordings that "
            f"{catalog.location} has of them. Use the recordings' clock, or another store."
        )
    name = windows.patient
    enter("window", name, len(windows.times) - n_outside, patient=name)
    enter("window", name, n_outside, "outside the recordings", patient=name)
    if n_outside:
        text = f"{n_outside} window(s) lie outside the patient's recordings, and are left out"
        caveat(name, text, patient=name)
    return parts


def _segments(grid: WindowGrid) -> tuple[Segment, ...]:
    def exact(seconds: float) -> Fraction:
        return Fraction(round(seconds * 1e6), 10**6)

    segments: list[Segment] = []
    for offset_s, n_windows in grid.runs:
        begin = exact(offset_s)
        end = exact(offset_s + (n_windows - 1) * grid.step_s + max(grid.window_s, grid.step_s))
        if segments and begin <= segments[-1].end_s + _NO_GAP * grid.step_s:
            begin = segments.pop().offset_s
        segments.append(Segment(begin, end - begin))
    return tuple(segments)


def _write(
    catalog: Catalog, windows: PatientWindows, part: _ImportedPart, names: Sequence[str]
) -> FeatureUnit:
    family = _FAMILY
    if part.recording.groups:
        # New values for the same signals need a new path: a unit is never overwritten.
        family = replace(family, key=layout.family_key(IMPORTED, part.version))
    writer = FeatureWriter(
        catalog.location,
        windows.patient,
        part.recording,
        family,
        part.grid,
        windows.channels,
        names,
    )
    writer.append(windows.values[part.rows])
    return writer.commit()


def _with_import(
    parts: list[_ImportedPart], units: list[FeatureUnit], statement: Statement, manifest: Manifest
) -> Manifest:
    if standing_in := [(part.recording, None) for part in parts if not part.recording.groups]:
        bare = [recording.name for recording in manifest.patient.recordings if not recording.groups]
        manifest = manifest.without_recordings(bare).with_recordings(standing_in)
    added = [(_FAMILY.key, p.recording.name, unit) for p, unit in zip(parts, units, strict=True)]
    if statement.seizures is not None:
        covers = {recording.name for recording in manifest.patient.recordings}
        if (earlier := _imported_before(manifest)).seizures == statement.seizures:
            covers = {*(earlier.covers or ()), *(p.recording.name for p in parts if len(p.rows))}
        statement = replace(statement, covers=tuple(sorted(covers)))
    return updated(manifest.with_features(added), [], IMPORTED, statement)
