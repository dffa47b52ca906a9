"""Which short records are stored together, and running a plan on those of one bundle."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

from qrsscale.engine.failures import Item, Outcomes, run_each
from qrsscale.engine.plans import Plan, Result
from qrsscale.results.bundle_summary import summarise_bundle
from qrsscale.stages.archive import Entry
from qrsscale.stages.convert import OpenedRecord
from qrsscale.store.bundles.index import BundleIndex
from qrsscale.store.keys import digest
from qrsscale.store.run_folder import SignalFolder

# Below this, each record keeps a group of its own, which is the easier to read with xarray.
FEWEST_BUNDLED = 64
FEWEST_RECORDS, MOST_RECORDS = 100, 256  # of a bundle, which takes about 60 files
MOST_VALUES = 2**24  # over all its records and leads; bounds a worker's memory

Opened = TypeVar("Opened", bound=OpenedRecord)
Folder = TypeVar("Folder", bound=SignalFolder)


def with_known_bundles(entries: Sequence[Entry], index: BundleIndex) -> list[Entry]:
    found = ((entry, index.bundle_of(entry.name)) for entry in entries)
    return [replace(entry, bundle=bundle) if bundle else entry for entry, bundle in found]


def with_new_bundles(records: Sequence[Opened], *, tasks: int) -> list[Opened]:
    """Sorted by name, like the tables. If there are enough records, they make so many `tasks`."""
    records = sorted(records, key=lambda each: each.name)
    free = [each for each in records if each.is_free]
    if len(free) + sum(bool(each.bundle) for each in records) < FEWEST_BUNDLED or not free:
        return records
    count = max(min(tasks, len(free) // FEWEST_RECORDS), -(-len(free) // MOST_RECORDS))
    bundles: dict[str, str] = {}
    for start, stop in pairwise(len(free) * part // count for part in range(count + 1)):
        for members in _of_bounded_size(free[start:stop]):
            bundles |= dict.fromkeys(members, digest(members))
    return [each.in_bundle(bundles[each.name]) if each.is_free else each for each in records]


def _of_bounded_size(records: Sequence[OpenedRecord]) -> list[list[str]]:
    parts: list[list[str]] = [[]]
    values = 0
    for each in records:
        if (values := values + each.n_values) > MOST_VALUES:
            parts.append([])
            values = each.n_values
        parts[-1].append(each.name)
    return parts


def run_in_bundle(
    make_plan: Callable[[Folder, Item], Plan[Result]],
    folder: Folder,
    bundle: str,
    items: Sequence[Item],
) -> Outcomes[Result]:
    workspace = folder.workspace_of(bundle)
    workspace.groups |= {item.name: item.group for item in items}
    inside = replace(folder, workspace=workspace)
    outcomes = run_each(lambda item: make_plan(inside, item), items)
    workspace.save(summarise_bundle)
    return outcomes
