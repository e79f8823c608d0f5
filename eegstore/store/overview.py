"""What a store holds, from the root of its catalog alone."""

from html import escape
from typing import Any

from eegstore.store import layout
from eegstore.store.catalog import Catalog, StoredSet


def overview(catalog: Catalog) -> dict[str, Any]:
    summaries = catalog.summaries

    def total(key: str) -> Any:
        return sum(summary[key] for summary in summaries.values())

    return {
        "store": str(catalog.location),
        "format_version": catalog.format_version,
        "n_patients": len(summaries),
        "n_recordings": total("n_recordings"),
        "n_seizures": total("n_seizures"),
        "recorded_hours": total("recorded_s") / 3600,
        "sampling_rates": sorted({rate for s in summaries.values() for rate in s["rates"]}),
        "signal_bytes": total("signal_bytes"),
        "feature_sets": [_set_overview(catalog, s) for s in catalog.feature_sets.values()],
        "patients": [
            {
                "patient": name,
                "n_recordings": summary["n_recordings"],
                "n_seizures": summary["n_seizures"],
                "recorded_hours": summary["recorded_s"] / 3600,
                "sampling_rates": summary["rates"],
                "notes": _notes(summary),
            }
            for name, summary in summaries.items()
        ],
    }


def _notes(summary: dict[str, Any]) -> list[str]:
    notes = [note if n == 1 else f"{note} ({n} recordings)" for note, n in summary["notes"].items()]
    if more := summary["n_notes"] - len(notes):
        notes.append(f"{more} more notes are in store.recordings")
    if count := summary["n_repeating"]:
        notes.append(f"{count} recording(s) overlap an earlier one; shared time counts once")
    if summary["n_damaged"] or summary.get("lost"):
        notes.append("damaged: run 'eegstore ingest' again to repair")
    return notes


def _set_overview(catalog: Catalog, definition: StoredSet) -> dict[str, Any]:
    nothing = {"n_recordings": 0, "n_windows": 0, "n_bytes": 0}
    by_patient = [
        [summary["features"].get(family.key, nothing) for family in definition.families]
        for summary in catalog.summaries.values()
    ]
    covered = sum(min(family["n_recordings"] for family in families) for families in by_patient)
    basis = "n_signals" if definition.settings else "n_recordings"
    n_recordings = sum(summary[basis] for summary in catalog.summaries.values())
    return {
        "name": definition.name,
        "window_s": definition.window_s,
        "step_s": definition.step_s,
        "settings": dict(definition.settings),
        "families": [
            {
                "name": f.name,
                "version": f.version,
                "parameters": dict(f.parameters),
                "path": f"{layout.FEATURES}/{f.key}",
            }
            for f in definition.families
        ],
        "n_recordings": covered,
        "coverage": covered / n_recordings if n_recordings else 0.0,
        "n_windows": sum(min(f["n_windows"] for f in families) for families in by_patient),
        "n_bytes": sum(family["n_bytes"] for families in by_patient for family in families),
    }


def readable_size(n_bytes: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if n_bytes < 999.5:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:,.1f} TB"


def headline(facts: dict[str, Any]) -> dict[str, str]:
    every = [f"{rate:g}" for rate in facts["sampling_rates"]]
    rates = ", ".join(every) if len(every) <= 6 else f"{every[0]} to {every[-1]}"
    sets = [f"{s['name']} ({s['coverage']:.0%} computed)" for s in facts["feature_sets"]]
    return {
        "patients": f"{facts['n_patients']:,}",
        "recordings": f"{facts['n_recordings']:,}",
        "recorded hours": f"{facts['recorded_hours']:,.2f}",
        "seizures": f"{facts['n_seizures']:,}",
        "signals": f"{readable_size(facts['signal_bytes'])} at {rates} Hz" if rates else "none",
        "feature sets": ", ".join(sets) or "none",
    }


def as_text(facts: dict[str, Any]) -> str:
    lines = [f"  {name:<15} {value}" for name, value in headline(facts).items()]
    return "\n".join([f"<eegstore.Store {facts['store']}>", *lines])


def as_html(facts: dict[str, Any]) -> str:
    rows = "".join(
        f'<tr><th style="text-align:left">{name}</th>'
        f'<td style="text-align:left">{escape(value)}</td></tr>'
        for name, value in headline(facts).items()
    )
    return (
        f"<p><b>eegstore.Store</b> <code>{escape(facts['store'])}</code></p><table>{rows}</table>"
    )
