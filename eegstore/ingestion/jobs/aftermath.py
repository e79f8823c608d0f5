"""The end of an ingest, and of its rehearsal: prune, compare recordings, and give an account."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from eegstore.errors import listed
from eegstore.ingestion.jobs.accounts import close_accounts
from eegstore.ingestion.jobs.corrections import corrections
from eegstore.ingestion.jobs.crosscheck import amendments, with_twins
from eegstore.ingestion.jobs.ledger import Ledger
from eegstore.ingestion.jobs.plan import IngestPlan
from eegstore.ingestion.jobs.problems import problems_of, worded
from eegstore.jobs.result import JobResult
from eegstore.store.catalog import Catalog, Change
from eegstore.store.manifest import Manifest
from eegstore.store.root import StoredSource
from eegstore.store.upkeep import delete_patient
from eegstore.store.writers import writing
from eegstore.tables.balance import Balance


class Aftermath:
    """The patients as the ingest leaves them. A rehearsal changes nothing but this object."""

    def __init__(
        self, plan: IngestPlan, catalog: Catalog, changed: Iterable[Manifest], *, is_rehearsal: bool
    ) -> None:
        self._plan, self._catalog, self._is_rehearsal = plan, catalog, is_rehearsal
        self._prunes = plan.source.settings.prune
        self.manifests = {name: m for name, m in plan.manifests.items() if m.patient.recordings}
        self._ledgers = {p: d for p, d in plan.succession.ledgers.items() if p in catalog.summaries}
        self._touched: set[str] = set()
        self._take({manifest.patient.name: manifest for manifest in changed})
        if self._prunes:
            self._change(plan.succession.prunings(plan.statements), deletes=True)
        if plan.source.is_one_file:
            self._ledgers = with_twins(catalog, self._ledgers)
        writes = (order for order in plan.orders if is_rehearsal and order.with_samples)
        unstored = {(order.patient, order.update.record.name): order for order in writes}
        self._change(amendments(catalog.location, self.manifests, self._ledgers, unstored))

    def close(self, balance: Balance) -> tuple[JobResult, list[str]]:
        """Complete the open balance, and keep what reports repeat. Also returns the problems."""
        plan, succession = self._plan, self._plan.succession
        findings = close_accounts(plan, self.manifests, self._ledgers, balance)
        findings += succession.remarks(self._ledgers)
        problems = list(plan.warnings)
        if not self._prunes:
            findings += succession.differences(plan.statements)
        elif deleted := succession.deletions(plan.statements):
            done = "would be deleted" if self._is_rehearsal else "deleted"
            problems.append(f"{listed(deleted)}: no longer in the source, and {done}")
        touched = [self.manifests[name] for name in sorted(self._touched)]
        corrected = corrections(plan, touched, is_rehearsal=self._is_rehearsal)
        # Where the rules have changed, fewer seizures are no slip of the user's.
        before = {name: m for name, m in plan.manifests.items() if name not in corrected}
        problems += [*corrected.values(), *worded(findings), *problems_of(touched, before)]
        if not self._is_rehearsal:
            caveats = [(f.patient, f.for_report) for f in findings if f.for_report]
            self._note([*balance.by_patient(), *caveats])
        read = [o for o in plan.orders if o.files.main.path not in plan.failures]
        n_done = sum(order.with_samples for order in read)
        n_relabelled = sum(order.update.recording is not None for order in read) - n_done
        failures = dict(sorted(plan.failures.items()))
        store = None if self._is_rehearsal else str(self._catalog.location)
        n_skipped = plan.n_unchanged + n_relabelled
        return JobResult(n_done, n_skipped, failures, store, balance=balance), problems

    def _note(self, caveats: list[tuple[str, str]]) -> None:
        catalog, key = self._catalog, self._plan.reading.source
        held = catalog.sources.get(key, StoredSource())
        if self._plan.source.is_one_file:  # it says nothing of its neighbours
            caveats = [*held.caveats, *caveats]
        sources = dict.fromkeys(held.formerly, StoredSource())
        sources[key] = replace(held, caveats=tuple(dict.fromkeys(caveats)))
        if any(catalog.sources.get(key, StoredSource()) != now for key, now in sources.items()):
            with writing(catalog):
                catalog.commit({}, sources=sources)

    def _change(self, changes: Mapping[str, Change], *, deletes: bool = False) -> None:
        catalog = self._catalog
        if self._is_rehearsal:
            before = {p: self.manifests.get(p) or catalog.latest_manifest(p) for p in changes}
            self._take({name: change(before[name]) for name, change in changes.items()})
        elif changes:
            with writing(catalog, exclusive=deletes):
                catalog.commit(changes)
                for name in changes.keys() - catalog.summaries.keys() if deletes else ():
                    delete_patient(catalog, name)
            held = catalog.summaries
            self._take({name: catalog.manifest(name) if name in held else None for name in changes})

    def _take(self, changed: Mapping[str, Manifest | None]) -> None:
        for name, manifest in changed.items():
            if manifest is None:
                self.manifests.pop(name, None)
                self._ledgers.pop(name, None)
                self._touched.discard(name)
            else:
                self.manifests[name], self._ledgers[name] = manifest, Ledger.of(manifest)
                self._touched.add(name)
