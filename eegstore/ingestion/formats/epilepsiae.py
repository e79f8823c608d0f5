"""The `.data` and `.head` pairs of the EPILEPSIAE database (Ihle et al. 2012)."""

from eegstore.files.location import Location
from eegstore.ingestion.formats.binary import BareSamples
from eegstore.ingestion.formats.signals import FileSet, RawChannel, exact_number, whole_number
from eegstore.tables import limits
from eegstore.tables.cells import parse_moment
from eegstore.tables.text import decode_field, tidy


def read_head(source: Location) -> dict[str, str]:
    lines = decode_field(limits.read_whole(source)).splitlines()
    pairs = (line.partition("=") for line in lines)
    return {tidy(key).lower(): tidy(value) for key, _, value in pairs}


class Epilepsiae(BareSamples):
    def __init__(self, files: FileSet) -> None:
        super().__init__(files.location)
        data = files.companion(".data")
        if data is None or not files.main.path.lower().endswith(".head"):
            self.refuse("a .data file and its .head file belong together", "Copy both.")
        head = read_head(files.location)
        labels = [tidy(name) for name in head.get("elec_names", "").strip("[]").split(",")]
        rate = exact_number(head.get("sample_freq", ""))
        gain = exact_number(head.get("conversion_factor", ""))
        width = whole_number(head.get("sample_bytes", "2"))
        self.check_shape(len(labels), rate)
        if rate is None or not gain or width not in (2, 4):
            self.refuse("it needs a conversion_factor other than 0, and sample_bytes of 2 or 4")
        if not any(labels) or whole_number(head.get("num_channels", "")) not in (None, len(labels)):
            self.refuse("elec_names does not list num_channels names")
        self.channels = tuple(RawChannel(label, "µV", rate, float(gain)) for label in labels)
        declared = whole_number(head.get("num_samples", ""))
        if declared and data.size == declared * len(labels) * (6 - width):
            self.refuse(
                f"its size is that of {6 - width}-byte samples, but sample_bytes is {width}"
            )
        self.attach(files, data, f"<i{width}", declared)
        moment = parse_moment(head.get("start_ts", ""))
        if moment and moment.has_clock and moment.day_first == moment.month_first:
            self.start = moment.day_first
