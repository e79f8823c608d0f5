"""Join the pieces of a search into its result tables, one patient at a time."""

import io
from collections.abc import Iterator, Sequence
from itertools import groupby

import pandas as pd

from eegstore.results.folder import ResultFolder
from eegstore.spikes import tally
from eegstore.spikes.descriptors import NAMES
from eegstore.spikes.jobs.work import SpikeOrder, Work
from eegstore.store.layout import folder_name

TABLES = ("spikes", "rates", "waveforms", "channels")
DESCRIPTORS = "descriptors/*.parquet"


def write_tables(
    out: ResultFolder, work: Work, orders: Sequence[SpikeOrder]
) -> dict[str, pd.DataFrame]:
    """Write `TABLES` and the descriptors. Returns all but the spikes, which can be millions."""
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in TABLES[1:]}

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
            out.file(f"descriptors/{folder_name(patient)}.parquet").write(buffer.getbuffer())
            yield spikes.drop(columns=list(NAMES))

    out.write_tables({"spikes": each_patients_spikes(), **parts})
    out.delete_stale(DESCRIPTORS)
    return {name: pd.concat(frames, ignore_index=True) for name, frames in parts.items()}
