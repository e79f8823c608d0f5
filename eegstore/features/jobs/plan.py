"""Compute what a feature set lacks. Every method that keeps windowed values goes through here."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from eegstore.errors import InputError
from eegstore.features import pipeline, registry
from eegstore.features.custom import CustomFeature, FeatureError
from eegstore.features.family import Family
from eegstore.features.jobs.inputs import DEFAULT_MAINS
from eegstore.features.jobs.task import (
    FeatureOrder,
    FeatureRecipe,
    Receipt,
    compute_batch,
    join,
    parts_of,
)
from eegstore.features.settings import FeatureSet
from eegstore.jobs.commits import Committer
from eegstore.jobs.parts import DivisibleWork
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.store import layout
from eegstore.store.catalog import Catalog, StoredFamily, StoredSet
from eegstore.store.manifest import Manifest, input_key
from eegstore.store.unit import delete_unit
from eegstore.store.writers import writing

log = logging.getLogger("eegstore")
_TASK_SAMPLES = 500e6  # a few seconds of the default features
_COST_OF_A_RECORDING = 1e6  # its requests, as samples
_PATIENTS_AT_ONCE = 16


def compute_feature_set(
    catalog: Catalog,
    settings: FeatureSet,
    runner: Runner,
    *,
    patients: Iterable[str] | None = None,
    block_samples: int = pipeline.BLOCK_SAMPLES,
) -> JobResult:
    """Define the set and compute its missing units. `catalog` is left at the new generation.

    With nothing to do, nothing is written, so this also works on a read-only store.
    """
    auto_mains, settings = settings.mains == "auto", _with_settled_mains(settings, catalog)
    families = registry.resolve(settings)
    definition = replace(_definition(settings, families), auto_mains=auto_mains)
    names = catalog.select(patients)
    if not any(summary["n_signals"] for summary in catalog.summaries.values()):
        raise InputError(f"{catalog.location} holds no signals. Run 'eegstore ingest' first.")
    orders = list(_orders(catalog, definition, names))
    n_skipped = sum(catalog.summaries[name]["n_signals"] for name in names) - len(orders)
    failures: dict[str, str] = {}
    if orders or catalog.feature_sets.get(settings.name) != definition:
        pairs = tuple(zip(families, definition.families, strict=True))
        recipe = FeatureRecipe(catalog.location, settings, pairs, block_samples)
        with writing(catalog):
            # A set with a user's function is defined last, once the function has proved sound.
            if not any(isinstance(family, CustomFeature) for family in families):
                catalog.commit({}, feature_set=definition)
            failures = _run(catalog, recipe, orders, runner)
            catalog.commit({}, feature_set=definition)
    return JobResult(len(orders) - len(failures), n_skipped, failures, str(catalog.location))


def definition_of(catalog: Catalog, settings: FeatureSet) -> StoredSet:
    """What `compute_feature_set` would define, without writing anything."""
    settings = _with_settled_mains(settings, catalog)
    return _definition(settings, registry.resolve(settings))


def _with_settled_mains(settings: FeatureSet, catalog: Catalog) -> FeatureSet:
    """Where all recordings agree, "auto" is that number, and so shares its units."""
    declared = {mains for summary in catalog.summaries.values() for mains in summary["mains"]}
    agreed = {int(mains or DEFAULT_MAINS) for mains in declared}
    earlier = catalog.feature_sets.get(settings.name)
    was_mixed = earlier is not None and earlier.settings.get("mains") == "auto"
    if settings.mains != "auto" or len(agreed) != 1 or was_mixed:
        return settings
    return settings.model_copy(update={"mains": agreed.pop()})


def _definition(settings: FeatureSet, families: Sequence[Family]) -> StoredSet:
    step_s = settings.step_s or settings.window_s
    seen: dict[str, str] = {}
    stored = []
    for family in families:
        for name in family.names_for(()):
            if seen.setdefault(name, family.name) != family.name:
                raise InputError(
                    f"{seen[name]!r} and {family.name!r} both give a feature called {name!r}. "
                    "Rename yours, or put them in separate sets."
                )
        inputs = settings.without_filters() if family.unfiltered else settings
        # Only what differs from the defaults is hashed, so that a new setting keeps old keys.
        shaping = inputs.model_dump(
            mode="json",
            exclude={"name", "features", "step_s", "bands", "ratios", "spectrum_hz", "extreme_uv"},
            exclude_defaults=True,
        )
        key = layout.family_key(
            family.name,
            family.version,
            dict(family.parameters),
            family.names_for(()),
            step_s,
            shaping,
        )
        parameters = json.loads(
            json.dumps(dict(family.parameters))
        )  # as the store will return them
        stored.append(
            StoredFamily(family.name, family.version, key, dict(family.units), parameters)
        )
    return StoredSet(
        settings.name,
        settings.window_s,
        step_s,
        causal=not any(family.after_s for family in families),
        families=tuple(stored),
        settings={
            **settings.model_dump(mode="json", exclude={"name", "features"}),
            "features": [family.name for family in families],
        },
    )


def _orders(
    catalog: Catalog, definition: StoredSet, patients: Sequence[str]
) -> Iterator[FeatureOrder]:
    keys = [family.key for family in definition.families]

    def complete(patient: str) -> bool:
        summary = catalog.summaries[patient]
        counts = [summary["features"].get(key, {}).get("n_recordings", 0) for key in keys]
        return all(count == summary["n_signals"] for count in counts)

    lacking = [patient for patient in patients if not complete(patient)]
    for start in range(0, len(lacking), _PATIENTS_AT_ONCE):
        for manifest in catalog.manifests(lacking[start : start + _PATIENTS_AT_ONCE]):
            for recording in manifest.patient.recordings:
                units = {key: manifest.features.get(key, {}).get(recording.name) for key in keys}
                missing = tuple(key for key, unit in units.items() if not unit or unit.damaged)
                if missing and (signals := manifest.signals.get(recording.name)):
                    yield FeatureOrder(manifest.patient.name, recording, signals, missing)


def _weight(order: FeatureOrder) -> float:
    group = order.recording.main_group
    per_second = float(group.rate) * len(group.channels) if group else 0
    return per_second * float(order.recording.duration_s) + _COST_OF_A_RECORDING


def _run(
    catalog: Catalog, recipe: FeatureRecipe, orders: list[FeatureOrder], runner: Runner
) -> dict[str, str]:
    title = (
        "Features" if recipe.settings.name == "default" else f"Features ({recipe.settings.name})"
    )
    failures: dict[str, str] = {}
    warned: dict[str, list[str]] = defaultdict(list)
    work = DivisibleWork(
        partial(compute_batch, recipe),
        partial(parts_of, recipe),
        partial(join, recipe),
        _weight,
        _TASK_SAMPLES,
    )
    ended = work.run(runner, title, orders, [catalog.location / layout.ROOT_METADATA])
    try:
        with closing(ended), Committer(catalog, _with_receipts) as committer:
            for order, outcome in ended:
                if outcome.value is None:
                    failures[order.name] = str(outcome.error)
                    continue
                committer.add(order.patient, outcome.value)
                for warning in outcome.value.warnings:
                    warned[warning].append(order.name)
    except FeatureError as fault:
        key = next(stored.key for family, stored in recipe.families if family.name == fault.family)
        _withdraw(catalog, key, orders)
        for order in orders:  # a mended function must not go on from the parts of the faulty one
            if key in order.family_keys and parts_of(recipe, order):
                name = order.recording.name
                path = layout.feature_path(key, order.patient, name, input_key(order.recording))
                delete_unit(catalog.location / path)
        raise
    for warning, names in warned.items():
        others = f" and {len(names) - 1} more" if len(names) > 1 else ""
        log.warning("In %s%s, %s.", min(names), others, warning)
    return dict(sorted(failures.items()))


def _with_receipts(manifest: Manifest, receipts: list[Receipt]) -> Manifest:
    return manifest.with_features(unit for receipt in receipts for unit in receipt.units)


def _withdraw(catalog: Catalog, key: str, orders: Iterable[FeatureOrder]) -> None:
    """Take back what this run has committed of a faulty family."""
    made: dict[str, set[str]] = defaultdict(set)
    for order in orders:
        if key in order.family_keys:
            made[order.patient].add(order.recording.name)

    def without(manifest: Manifest) -> Manifest:
        units = manifest.features.get(key, {})
        kept = {
            name: unit for name, unit in units.items() if name not in made[manifest.patient.name]
        }
        return replace(manifest, features={**manifest.features, key: kept}).with_features([])

    catalog.commit(dict.fromkeys(made, without))
