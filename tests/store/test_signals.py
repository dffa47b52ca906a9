import dask
import numpy as np
import pytest
import xarray as xr

from qrsscale import UsageError
from qrsscale.formats.source import Lead, RecordInfo
from qrsscale.store.files import locate, write_json
from qrsscale.store.signals import Origin, StoredSignals
from qrsscale.store.versions import SIGNALS, is_store

LENGTH = 300_000


@pytest.fixture
def stored(tmp_path):
    leads = (
        Lead("II", 200, 1024, "int16"),
        Lead("ii", -1e6, 0.5, "int32"),
        Lead("../time", 1, 0, "float64"),
    )
    rng = np.random.default_rng(0)
    samples = [rng.normal(0, 900, LENGTH).astype(lead.dtype) for lead in leads]
    for lead, values in zip(leads, samples, strict=True):
        values[5] = lead.invalid
    info = RecordInfo(360, LENGTH, leads)
    signals = StoredSignals.plan(locate(tmp_path / "r"), info, Origin("r.hea", ("r.hea",), "key"))
    signals.create()
    for shard in signals.missing_shards():
        signals.write_shard(shard, [each[slice(*signals.shard_range(shard))] for each in samples])
    return signals.finish(), samples


def test_plain_xarray_gives_millivolts_names_and_times(stored):
    signals, samples = stored
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed while opening")):
        dataset = xr.open_zarr(signals.location, consolidated=False)
    assert all(variable.chunks for variable in dataset.variables.values())
    assert signals.variables == ("II", "ii_", "time_")
    np.testing.assert_allclose(dataset["time"], np.arange(LENGTH) / 360)
    for index, lead in enumerate(signals.info.leads):
        expected = (samples[index] - lead.baseline) / lead.gain
        expected[5] = np.nan
        variable = dataset[signals.variables[index]]
        assert (variable.long_name, variable.units) == (lead.name, "mV")
        np.testing.assert_allclose(variable, expected, atol=1e-9)
        read = signals.read(index, 0, LENGTH)
        np.testing.assert_array_equal(read, samples[index])
        np.testing.assert_array_equal(signals.millivolts(index, read), expected.astype("f4"))


def test_it_opens_as_it_was_written(stored):
    signals, _ = stored
    assert StoredSignals.open(signals.path) == signals


def test_a_store_of_a_later_format_is_refused(tmp_path):
    attributes = {"format": SIGNALS, "format_version": 99}
    write_json(locate(tmp_path / "zarr.json"), {"attributes": attributes})
    with pytest.raises(UsageError, match="version 99"):
        is_store(locate(tmp_path), SIGNALS)
