"""One recording in every format, and how often each was downloaded. A benchmark uses it too."""

from functools import partial

import h5py
import numpy as np
import wfdb

from qrsscale.simulation.record import SimulatedRecord
from tests.formats.research_writers import WRITERS, write_mat
from tests.formats.writers import Recording, write_csv, write_edf, write_ishne, write_wfdb


def simulated_recording(seconds):
    signal = SimulatedRecord(seconds=seconds, fs=360, episodes=[]).signal()
    return Recording(np.rint(200 * signal).astype(np.int16))


def write_with_wfdb(path, recording, fmt):
    scale = {"adc_gain": [recording.gain] * 2, "baseline": [0, 0], "fmt": [fmt] * 2}
    described = path.stem, recording.fs, ["mV"] * 2, list(recording.names)
    wfdb.wrsamp(*described, d_signal=recording.counts.T, write_dir=path.parent, **scale)


def write_annotated(path, recording):
    write_wfdb(path, recording)
    beats = np.arange(100, recording.counts.shape[1], 300)
    wfdb.wrann(path.stem, "atr", beats, ["N"] * len(beats), write_dir=path.parent)


def write_plain_hdf5(path, recording):
    with h5py.File(path, "w") as file:
        file["ecg"], file["fs"] = recording.millivolts.T, recording.fs


EVERY_FORMAT = WRITERS | {
    "wfdb16.hea": write_annotated,
    "wfdb212.hea": partial(write_with_wfdb, fmt="212"),
    "flac.hea": partial(write_with_wfdb, fmt="516"),
    "edf.edf": write_edf,
    "bdf.bdf": partial(write_edf, bdf=True),
    "ishne.ecg": write_ishne,
    "text.csv": write_csv,
    "unpacked.mat": partial(write_mat, compressed=False),
    "contiguous.h5": write_plain_hdf5,
    "array.npy": lambda path, recording: np.save(path, recording.millivolts),
}
# These hold a cardiograph's few seconds, or have too few rows for a Holter recording.
ONLY_SHORT = {"scp.scp", "muse.xml", "sierra.xml", "book.xlsx"}


def write_formats(folder, recording, names):
    folder.mkdir(parents=True)
    for name in names:
        EVERY_FORMAT[name](folder / name, recording)


def times_downloaded(s3, url, served):
    """For each file below the URL, by its path from there."""
    above = url.removeprefix("s3://") + "/"
    sizes = s3.du(url, total=False)
    return {x.removeprefix(above): served.sent[x] / size for x, size in sizes.items()}
