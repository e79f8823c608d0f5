"""What an earlier version of eegstore stored, and this one reads otherwise."""

from collections import Counter
from collections.abc import Iterable

from eegstore.cohort.patient import Patient, locate
from eegstore.ingestion.jobs.plan import IngestPlan
from eegstore.ingestion.jobs.task import RULES_VERSION
from eegstore.store.manifest import Manifest


def corrections(
    plan: IngestPlan, manifests: Iterable[Manifest], *, is_rehearsal: bool
) -> dict[str, str]:
    """A line for each patient who has changed, of those whom an earlier version stored."""
    lines, done = {}, "would be corrected" if is_rehearsal else "now corrected"
    for manifest in (manifest for manifest in manifests if manifest.patient.name in plan.files):
        name = manifest.patient.name
        records = plan.succession.ledgers[name].files.values()
        old = {record.name for record in records if record.rules < RULES_VERSION}
        if old and (changes := _changes(plan.manifests[name].patient, manifest.patient, old)):
            lines[name] = (
                f"{name}: stored by an earlier version of eegstore, and {done}: "
                f"{', '.join(changes)}; compute features and results again"
            )
    return lines


def _changes(before: Patient, after: Patient, names: set[str]) -> list[str]:
    earlier = {r.name: r for r in before.recordings if r.name in names}
    counts = Counter[str]()
    for now in (recording for recording in after.recordings if recording.name in earlier):
        then = earlier[now.name]
        counts["stored anew"] += now.fingerprint != then.fingerprint
        counts["with another start"] += now.start != then.start
        counts["no longer annotated"] += then.annotated and not now.annotated
    changes = [f"{count} recording(s) {what}" for what, count in counts.items() if count]
    for part, title in (("seizures", "seizures"), ("stages", "sleep stages")):
        events, events_now = (
            [e for e in locate(getattr(p, part), p.recordings) if e.recording in (None, *earlier)]
            for p in (before, after)
        )
        if events != events_now:
            changes.append(f"{title} ({len(events)} before, {len(events_now)} now)")
    return changes + (["attributes"] if before.attributes != after.attributes else [])
