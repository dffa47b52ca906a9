"""The beats, the states and the errors of many records, as Dask DataFrames."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import dask
import dask.dataframe as dd
import pandas as pd

from qrsscale.defaults import is_public_only
from qrsscale.results.lazy.partitions import RowSource, partitions
from qrsscale.results.reader import RunReader

_TRIAL_FILTERS: tuple[Callable[[Any], Any], ...] = (
    lambda t: t[(t["record"] == "b") | t["record"].isin(["c"])],
    lambda t: t[(t["record"] == "b") & (t["x"] < t["x"].mean())],
)


def lazy_table(
    run: RunReader, table: str, records: Sequence[str] | None = None, **options: Any
) -> dd.DataFrame:
    source = RowSource(run.folder.location, table, options)
    frame = from_partitions(_read, partitions(run, records), source, source.types(), f"{table}s")
    return frame if is_public_only() else _record_filter()(frame)


@cache
def _record_filter() -> Callable[[dd.DataFrame], dd.DataFrame]:
    """With a Dask that is built otherwise, a filter reads every record."""
    with suppress(Exception):
        from qrsscale.results.lazy.record_filter import with_record_filter

        if _gives_right_rows(with_record_filter):
            return with_record_filter
    return lambda frame: frame


def _gives_right_rows(change: Callable[[dd.DataFrame], dd.DataFrame]) -> bool:
    """On a small table, with filters that may spare records and one that must not."""

    def read(records: Sequence[str], shared: None, token: str, columns: list[str]) -> pd.DataFrame:
        return whole.loc[whole["record"].isin(records), columns]

    whole = pd.DataFrame({"record": [*"abc"], "x": [1, 2, 6]})
    table = change(from_partitions(read, [("a", "b"), ("c",)], None, dict(whole.dtypes), "trial"))
    return all(
        list(choose(table)["x"].compute(scheduler="sync")) == list(choose(whole)["x"])
        for choose in _TRIAL_FILTERS
    )


def from_partitions(
    read: Callable[..., pd.DataFrame],
    parts: Sequence[Any],
    shared: Any,
    types: Mapping[str, Any],
    label: str,
) -> dd.DataFrame:
    """`read` gets a part, `shared`, and a token.

    The token is new each time. Dask would otherwise take the table after a verdict or a rerun
    for one that it has in memory from before.
    """
    meta = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})
    with dask.config.set({"dataframe.convert-string": False}):  # it would turn lists into text
        return dd.from_map(read, parts, args=[shared, uuid.uuid4().hex], meta=meta, label=label)


def _read(
    records: Sequence[str], source: RowSource, token: str, columns: list[str]
) -> pd.DataFrame:
    table, length = source.read(records, columns)
    if not columns:
        return pd.DataFrame(index=pd.RangeIndex(length))
    return table.to_pandas(use_threads=False, split_blocks=True)
