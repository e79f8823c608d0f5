"""Files in the formats of epilepsy units, generated. None of them is a vendor's output."""

import struct
from datetime import UTC, timedelta

import numpy as np

from tests.ingestion.sources import START

RATE = 100


def _put(data, at, value):
    data[at : at + len(value)] = value


def nihon_kohden_files(blocks, names, *, extended=False, n_controls=1, log=(), page="utf-8"):
    """`blocks`: (second, samples). `log`: (recorded second, second on the clock, text)."""
    version = b"EEG-1200A V01.00" if extended else b"EEG-1100A V01.00"
    data, addresses = bytearray(0x17FE), []
    for second, samples in blocks:
        head, start = bytearray(0x48 if extended else 0x27), START + timedelta(seconds=second)
        head[0], tenths = 1, 10 * samples.shape[1] // RATE
        if extended:
            _put(head, 0x14, f"{start:%Y%m%d%H%M%S}".encode())
            _put(head, 0x28, struct.pack("<II20xH", RATE, tenths, len(names)))
        else:
            _put(head, 0x14, bytes.fromhex(f"{start:%y%m%d%H%M%S}"))
            _put(head, 0x1A, struct.pack("<HI6xB", RATE, tenths, len(names)))
        frames = np.vstack([samples.astype(int) + 0x8000, np.zeros_like(samples[:1])]).T
        codes = b"".join(struct.pack("<H8x", code) for code in range(len(names)))
        addresses.append(len(data))
        data += head + codes + frames.astype("<u2").tobytes()
    _put(data, 0, version)
    _put(data, 0x81, version)
    table = 0x91
    if extended:
        _put(data, 0x3EE, struct.pack("<I", 0x1000))
        table = 0x1011
    data[table] = n_controls
    for number, own in enumerate(np.array_split(addresses, n_controls)):
        control = 0x400 + 0x200 * number
        _put(data, table + 1 + 20 * number, struct.pack("<I", control))
        count, entry = ("<Hx", "<Q16x") if extended else ("<B", "<I16x")
        entries = b"".join(struct.pack(entry, address) for address in own)
        _put(data, control + 0x11, struct.pack(count, len(own)) + entries)
    events = bytearray(0x414)
    _put(events, 0, version)
    _put(events, 0x91, struct.pack("<BI", 1, 0x400))
    events[0x412] = len(log)
    for recorded_s, clock_s, text in log:
        times = f"00{recorded_s // 60:02}{recorded_s % 60:02}"
        times += f"({START + timedelta(seconds=clock_s):%y%m%d%H%M%S})"
        events += text.encode(page).ljust(20, b"\0") + times.encode().ljust(25, b"\0")
    return {
        ".EEG": bytes(data),
        ".21E": "[ELECTRODE]\r\n" + "".join(f"{n:04}={name}\r\n" for n, name in enumerate(names)),
        ".LOG": bytes(events),
        ".PNT": version.ljust(0x40) + f"{START:%Y%m%d%H%M%S}".encode(),
    }


def persyst_files(samples, *, skipped=0, **sections):
    usual = {
        "FileInfo": f"File=a.dat\nFileType=Interleaved\nSamplingRate={RATE}\nCalibration=0.5\n"
        f"HeaderLength={skipped}\nWaveformCount=2\nDataType={0 if samples.itemsize == 2 else 7}",
        "Patient": f"First=Jane\nTestDate={START:%m/%d/%Y}\nTestTime={START:%H:%M:%S}",
        "ChannelMap": "F3-Ref=1\nF4-Ref=2",
        "Comments": "5.0,2.0,0,100,Seizure",
    }
    layout = "".join(f"[{name}]\n{text}\n" for name, text in (usual | sections).items() if text)
    return {".lay": layout, ".dat": b"\x7f" * skipped + samples.T.tobytes()}


def micromed_bytes(samples, names, *, parts=(), notes=()):
    """Half a µV a count. `parts`: (sample in the whole, sample in the file)."""
    electrode = "<2x6s6s5ih8xH"
    contents = {
        "ORDER": np.arange(len(names), dtype="<u2").tobytes(),
        "LABCOD": b"".join(
            struct.pack(electrode, n.encode(), b"G2", 0, 65535, 32768, -16384, 16384, 0, 1).ljust(
                128, b"\0"
            )
            for n in names
        ),
        "NOTE": b"".join(struct.pack("<I40s", at, text.encode("cp1252")) for at, text in notes),
        "TRONCA": b"".join(struct.pack("<II", *part) for part in parts),
    }
    zones = (
        "ORDER,LABCOD,NOTE,FLAGS,TRONCA,IMPED_B,IMPED_E,MONTAGE,COMPRESS,AVERAGE,HISTORY,DVIDEO,"
        "EVENT A,EVENT B,TRIGGER"
    )
    data = bytearray(640)
    for number, zone in enumerate(zones.split(",")):
        content = contents.get(zone, b"") + bytes(132)
        entry = struct.pack("<8sII", zone.ljust(8).encode(), len(data), len(content))
        _put(data, 176 + 16 * number, entry)
        data += content
    _put(data, 128, bytes([START.day, START.month, START.year - 1900, *START.timetuple()[3:6]]))
    _put(data, 138, struct.pack("<IHHHH", len(data), len(names), 2 * len(names), RATE, 2))
    data[175] = 4
    return bytes(data) + (samples.T.astype(int) + 32768).astype("<u2").tobytes()


def write_mef3(path, segments, names, records=()):
    """With pymef's own writer, at half a µV a count. `segments`: (second, samples)."""
    from pymef.mef_session import MefSession

    def stamp(second):
        return round((START.replace(tzinfo=UTC).timestamp() + second) * 1e6)

    session = MefSession(str(path), "", read_metadata=False, new_session=True)
    for row, name in enumerate(names):
        first = 0
        for number, (second, samples) in enumerate(segments):
            span = stamp(second), stamp(second + samples.shape[1] / RATE)
            about = {
                "acquisition_channel_number": row + 1,
                "sampling_frequency": RATE,
                "units_conversion_factor": 0.5,
                "units_description": b"uV",
                "start_sample": first,
            }
            clock = {"recording_time_offset": 0, "GMT_offset": 0}
            session.write_mef_ts_segment_metadata(name, number, "", "", *span, about, clock)
            session.write_mef_ts_segment_data(name, number, "", "", RATE, samples[row].astype("i4"))
            first += samples.shape[1]
    listed = [
        {"type": "EDFA", "time": stamp(at), "duration": round(seconds * 1e6), "text": text}
        for at, seconds, text in records
    ]
    session.write_mef_records("", "", stamp(0), span[1], 0, listed)


def write_nwb(path, samples, names, seconds, seizure):
    """With pynwb, at half a µV a count, and with a time stamp for each sample."""
    import pynwb

    file = pynwb.NWBFile("synthetic", "a", START.replace(tzinfo=UTC))
    group = file.create_electrode_group("g", "g", "brain", file.create_device("amplifier"))
    file.add_electrode_column("label", "label")
    for name in names:
        file.add_electrode(group=group, location="brain", label=name)
    rows = file.create_electrode_table_region(list(range(len(names))), "all")
    series = pynwb.ecephys.ElectricalSeries(
        name="eeg", data=samples.T, electrodes=rows, timestamps=seconds, conversion=5e-7
    )
    file.add_acquisition(series)
    file.add_epoch(*map(float, seizure), tags=["seizure"])
    with pynwb.NWBHDF5IO(path, "w") as out:
        out.write(file)


def write_eeglab_73(path, samples, names, events):
    """As MATLAB lays a set out in HDF5. `events`: (latency, duration, type)."""
    import h5py

    def put(group, name, value):
        is_text = isinstance(value, str)
        cells = np.array([[ord(c)] for c in value], "u2") if is_text else np.atleast_2d(value)
        dataset = group.create_dataset(name, data=cells)
        dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        cells = file.create_group("#refs#")
        for name, value in {"data": samples.T, "srate": float(RATE), "trials": 1.0}.items():
            put(file, name, value)
        fields = dict(zip(("latency", "duration", "type"), zip(*events, strict=True), strict=True))
        for name, columns in {"chanlocs": {"labels": names}, "event": fields}.items():
            struct_ = file.create_group(name)
            struct_.attrs["MATLAB_class"] = np.bytes_("struct")
            for field, values in columns.items():
                links = [[put(cells, f"{field}{n}", v).ref] for n, v in enumerate(values)]
                struct_.create_dataset(field, data=np.array(links, h5py.ref_dtype))
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def nsrr_xml(stages):
    """`stages`: (second, duration, code)."""
    events = "".join(
        f"<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Stage|{code}"
        f"</EventConcept><Start>{at}</Start><Duration>{seconds}</Duration></ScoredEvent>"
        for at, seconds, code in stages
    )
    return f"<PSGAnnotation><ScoredEvents>{events}</ScoredEvents></PSGAnnotation>"


def compumedics_xml(codes):
    stages = "".join(f"<SleepStage>{code}</SleepStage>" for code in codes)
    return (
        "<CMPStudyConfig><EpochLength>30</EpochLength>"
        f"<SleepStages>{stages}</SleepStages></CMPStudyConfig>"
    )
