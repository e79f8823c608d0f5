"""Join the pieces of a search into its result tables, one patient at a time."""

import io
from collections.abc import Iterator, Sequence
from itertools import groupby

import pandas as pd

from eegstore.files.location import Location
from eegstore.files.output import write_csv
from eegstore.jobs.spikes_work import Order, Work
from eegstore.spikes import tally
from eegstore.spikes.descriptors import NAMES
from eegstore.store.layout import folder_name

TABLES = ("spikes", "rates", "waveforms", "channels")


def write_tables(out: Location, work: Work, orders: Sequence[Order]) -> dict[str, pd.DataFrame]:
    """Write `TABLES` and the descriptors. Returns all but the spikes, which can be millions."""
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES[1:]}
    folder = out / "descriptors"
    outdated = {name for name in folder.children() if name.endswith(".parquet")}

    def each_patients_spikes() -> Iterator[pd.DataFrame]:
        for patient, group in groupby(orders, lambda order: order.patient):
            own = list(group)
            pieces = [
                tally.Piece(order.recording.name, order.recording.start, arrays)
                for order, arrays in zip(own, work.read(own), strict=True)
            ]
            spikes, rates = tally.spike_table(pieces), tally.rate_table(pieces)
            others = rates, tally.waveform_table(pieces), tally.summed(rates, ["channel"])
            for table in (spikes, *others):
                table.insert(0, "patient", patient)
            for frames, table in zip(parts.values(), others, strict=True):
                frames.append(table)
            spikes = spikes.astype(dict.fromkeys(("patient", "recording", "channel"), "string"))
            spikes.to_parquet(buffer := io.BytesIO(), index=False, use_dictionary=False)
            outdated.discard(file := f"{folder_name(patient)}.parquet")
            (folder / file).write(buffer.getbuffer())
            yield spikes.drop(columns=list(NAMES))

    write_csv(out / "spikes.csv", each_patients_spikes())
    folder.each(lambda name: (folder / name).delete(), outdated)
    for name, frames in parts.items():
        write_csv(out / f"{name}.csv", frames)
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
