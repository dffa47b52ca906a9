"""Write one recording in every format, each with a made-up patient in its header."""

import struct
from binascii import crc_hqx
from dataclasses import dataclass, replace

import numpy as np
from upath import UPath

from qrsscale.formats.opening import open_source
from qrsscale.formats.source import ReadOptions

PATIENT = "Zyxwv Qutsrp"  # must never turn up in any output
UNITS_PER_MV = {"mV": 1.0, "uV": 1e3, "µV": 1e3, "V": 1e-3}


@dataclass(frozen=True)
class Recording:
    counts: np.ndarray  # one row per lead, around zero
    fs: int = 360
    names: tuple[str, ...] = ("II", "V5")
    gain: float = 200.0  # counts per mV

    @property
    def millivolts(self):
        return self.counts / self.gain

    def first(self, seconds):
        return replace(self, counts=self.counts[:, : seconds * self.fs])


def mitdb_recording(data, name="100", *, seconds=60):
    """The start of a record of the MIT-BIH Arrhythmia Database, as the wfdb library reads it."""
    import wfdb

    record = wfdb.rdrecord(data / "mitdb" / name, sampto=seconds * 360, physical=False)
    return Recording((record.d_signal - record.baseline).T.astype(np.int16))


def opened(path, **options):
    return open_source(UPath(path), ReadOptions(**options))


def millivolts_of(source):
    """All samples of a source, one row per lead, with NaN for the invalid ones."""
    leads = zip(source.info.leads, source.read(0, source.info.n_samples), strict=True)
    return np.array([np.where(x == a.invalid, np.nan, (x - a.baseline) / a.gain) for a, x in leads])


def write_wfdb(path, recording, *, unit="mV", encoding="utf-8"):
    """`path` is the header's."""
    counts = recording.counts.astype("<i2")
    signal_file = path.with_suffix(".dat")
    signal_file.write_bytes(counts.T.tobytes())
    gain = recording.gain / UNITS_PER_MV[unit]
    lines = [f"{path.stem} {len(counts)} {recording.fs} {counts.shape[1]}"]
    lines += [
        f"{signal_file.name} 16 {gain:g}/{unit} 16 0 {row[0]} {row.sum(dtype=np.int16)} 0 {name}"
        for row, name in zip(counts, recording.names, strict=True)
    ]
    path.write_text("\n".join([*lines, "# Patient:", f"# {PATIENT}", ""]), encoding)
    return path


def write_edf(path, recording, *, unit="mV", bdf=False, onsets=None, limits=None):
    """Data records last 1 s. With their `onsets` in seconds, the file is EDF+D or BDF+D.

    `limits` replaces the texts of the physical minimum and maximum.
    """
    largest = 32000 / recording.gain * UNITS_PER_MV[unit]
    low, high = limits or (f"{-largest:g}", f"{largest:g}")
    fs, size, kind = recording.fs, 3 if bdf else 2, "BDF" if bdf else "EDF"
    signals = [
        (f"ECG {x}", "", unit, low, high, -32000, 32000, "", fs, "") for x in recording.names
    ]
    if onsets is not None:
        signals.append((f"{kind} Annotations", "", "", -1, 1, -32768, 32767, "", 16, ""))
    n_records = recording.counts.shape[1] // fs
    fixed = [
        ("\xffBIOSEMI" if bdf else "0", 8),
        (f"X X X {PATIENT.replace(' ', '_')}", 80),
        ("Startdate X X X X", 80),
        ("01.01.0000.00.00", 16),
        (256 * (len(signals) + 1), 8),
        ("" if onsets is None else f"{kind}+D", 44),
        (n_records, 8),
        (1, 8),
        (len(signals), 4),
    ]
    widths = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
    table = [(signal[field], width) for field, width in enumerate(widths) for signal in signals]
    parts = ["".join(str(value).ljust(width) for value, width in fixed + table).encode("latin-1")]
    for index in range(n_records):
        samples = recording.counts[:, index * fs : (index + 1) * fs].astype("<i4").ravel()
        parts.append(samples.view("u1").reshape(-1, 4)[:, :size].tobytes())
        if onsets is not None:
            parts.append(f"{onsets[index]:+}\x14\x14".encode().ljust(16 * size, b"\0"))
    path.write_bytes(b"".join(parts))
    return path


def ishne_header(recording, *, magic=b"ISHNE1.0", declared=None):
    codes = {"I": 5, "II": 6, "III": 7, **{f"V{number}": 10 + number for number in range(1, 7)}}
    n_leads, n_samples = recording.counts.shape
    unused = [-9] * (12 - n_leads)
    comment = PATIENT.encode()
    header = bytearray(magic.ljust(522, b"\0") + comment)
    declared = n_samples if declared is None else declared
    struct.pack_into("<4ih40s", header, 10, len(comment), declared, 522, len(header), 1, comment)
    lead_codes = [codes.get(name, 0) for name in recording.names]
    struct.pack_into("<13h", header, 156, n_leads, *lead_codes, *unused)
    struct.pack_into("<12h", header, 206, *[round(1e6 / recording.gain)] * n_leads, *unused)
    struct.pack_into("<h", header, 272, recording.fs)
    struct.pack_into("<H", header, 8, crc_hqx(header[10:], 0xFFFF))
    return bytes(header)


def write_ishne(path, recording, *, declared=None):
    samples = recording.counts.T.astype("<i2").tobytes()
    path.write_bytes(ishne_header(recording, declared=declared) + samples)
    return path


def write_thew_annotations(path, recording, entries, *, first_sample=0):
    """Each entry is a label, and the samples since the previous entry."""
    body = b"".join(struct.pack("<cBH", label.encode(), 0, step) for label, step in entries)
    header = ishne_header(recording, magic=b"ANN  1.0")
    path.write_bytes(header + struct.pack("<I", first_sample) + body)
    return path


def write_csv(path, recording, *, unit="mV", separator=","):
    times = np.arange(recording.counts.shape[1]) / recording.fs
    table = np.column_stack([times, recording.millivolts.T * UNITS_PER_MV[unit]])
    headings = separator.join(["time (s)", *(f"{name} ({unit})" for name in recording.names)])
    header = f"Patient: {PATIENT}\n{headings}"
    np.savetxt(path, table, "%.10g", separator, header=header, comments="", encoding="utf-8")
    return path


def write_every_format(folder, recording):
    """The recording in each format and unit; returns the main files, whose stems all differ."""
    paths = [write_ishne(folder / "ishne.ecg", recording)]
    for unit in ("mV", "uV", "V"):
        paths += [
            write_wfdb(folder / f"wfdb_{unit}.hea", recording, unit=unit),
            write_edf(folder / f"edf_{unit}.edf", recording, unit=unit),
            write_edf(folder / f"bdf_{unit}.bdf", recording, unit=unit, bdf=True),
            write_csv(folder / f"csv_{unit}.csv", recording, unit=unit),
        ]
    return paths
