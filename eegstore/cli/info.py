"""The command ``info``."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import eegstore
from eegstore.cli.options import StoreArgument


def info(
    store: StoreArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show a store's patients, feature sets and recorded repairs.

    Example: eegstore info eegstore-demo/store --json
    """
    from eegstore.store.overview import headline, readable_size

    facts = eegstore.info(store)
    if as_json:
        typer.echo(json.dumps(facts, indent=2))
        return
    typer.echo(facts["store"])
    _print_rows([["", name, value] for name, value in headline(facts).items()])
    patients = [
        [
            patient["patient"],
            str(patient["n_recordings"]),
            f"{patient['recorded_hours']:.2f}",
            str(patient["n_seizures"]),
            ", ".join(f"{rate:g}" for rate in patient["sampling_rates"]),
        ]
        for patient in facts["patients"]
    ]
    _print_table(["patient", "recordings", "hours", "seizures", "Hz"], patients)
    sets = [
        [
            s["name"],
            f"{s['coverage']:.0%}",
            f"{s['n_windows']:,}",
            readable_size(s["n_bytes"]),
            _described(s),
        ]
        for s in facts["feature_sets"]
    ]
    _print_table(["feature set", "computed", "windows", "size", "settings"], sets)
    notes = [
        [patient["patient"], note] for patient in facts["patients"] for note in patient["notes"]
    ]
    _print_table(["patient", "note"], notes)


def _described(feature_set: dict[str, Any]) -> str:
    settings = feature_set["settings"]
    parts = [
        " + ".join(family["name"] for family in feature_set["families"]),
        f"{feature_set['window_s']:g} s every {feature_set['step_s']:g} s",
    ]
    for key in ("mains", "highpass_hz", "lowpass_hz", "resample_hz", "montage", "channels"):
        if value := settings.get(key):
            parts.append(f"{key} {' '.join(value) if isinstance(value, list) else value}")
    return ", ".join(parts)


def _print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if rows:
        typer.echo()
        _print_rows([header, *rows])


def _print_rows(rows: Sequence[Sequence[str]]) -> None:
    # A name may hold control characters, which a terminal would obey.
    cells = [[cell if cell.isprintable() else repr(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
