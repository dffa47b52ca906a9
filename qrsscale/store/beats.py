"""One record in a beat store: its marks, its result, and the note of a failure."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from upath import UPath

from qrsscale.dsp.windows import Grid
from qrsscale.store import schema
from qrsscale.store.bundles.memory import MemoryNode
from qrsscale.store.commit import commit, drop_generations, new_generation
from qrsscale.store.files import DamagedStoreError, Place, locate, place_of
from qrsscale.store.marks.batches import Batch, MarkReader
from qrsscale.store.nodes import METADATA, Node, node_at, require_group, sound_attributes
from qrsscale.store.result.fields import Entrant, Result
from qrsscale.store.result.old_formats import DRAFT_PREFIX, failure_in, upgrade_result
from qrsscale.store.result.parts import Parts

ALL_LEADS = "all"


@dataclass(frozen=True)
class StoredBeats:
    """A handle on a record's group."""

    location: str
    in_bundle: MemoryNode | None = None  # the group in memory, if the record is stored in a bundle
    generation: str = ""  # into which the parts of a new result are written

    @cached_property
    def path(self) -> UPath:
        return locate(self.location)

    @cached_property
    def node(self) -> Node:
        return self.in_bundle or node_at(self.location)

    def with_new_generation(self) -> "StoredBeats":
        return self if self.in_bundle else replace(self, generation=new_generation())

    def new_arrays(self, parts: Collection[str] | None = None) -> Parts:
        """Of the result that is being made."""
        names = schema.part_versions() if parts is None else parts
        return Parts(self.node, self._path_of(self.generation), names)

    def arrays(self, result: Result) -> Parts:
        return result.arrays(self.node, self._path_of(result.generation))

    def create(self, description: dict[str, Any]) -> None:
        if not sound_attributes(self.node):
            self.node.write_group(description)
        require_group(self.node / "marks")

    def batch(self, name: str, grid: Grid, tile_windows: int) -> Batch:
        return Batch(self.node / f"marks/{name}", grid, tile_windows)

    def readers(self, entrants: Iterable[Entrant], grid: Grid) -> dict[str, MarkReader]:
        """A reader for each batch that the entrants are in, by its name."""
        batches = {(each.batch, each.tile_windows) for each in entrants}
        return {name: MarkReader(self.batch(name, grid, size)) for name, size in batches}

    def create_batch(self, name: str, attributes: dict[str, Any]) -> None:
        group = self.node / f"marks/{name}"
        group.remove()
        group.write_group(attributes)

    def batches(self) -> dict[str, dict[str, Any]]:
        """The attributes of every batch, by its name."""
        marks = self.node / "marks"
        found = {name: sound_attributes(marks / name) for name in sorted(marks.children())}
        return {name: attributes for name, attributes in found.items() if attributes}

    def has_marks(self, series: Iterable[str], grid: Grid) -> bool:
        """Whether each is in a batch that has all its tiles."""
        wanted = set(series)
        for name, attributes in self.batches().items():
            rows, batch = (
                attributes.get("series", {}),
                self.batch(name, grid, attributes["tile_windows"]),
            )
            if wanted & rows.keys() and not batch.inspect()[0]:
                wanted -= rows.keys()
        return not wanted

    def commit(self, result: Result, samples: UPath | None = None) -> None:
        """In a bundle, the commit of the whole bundle follows."""
        if self.in_bundle:
            (self.in_bundle / "result").write_group(result.attributes())
        else:
            commit(self.path / "result", result.attributes(), samples)

    def put_in_place(self, result: Result, arrays: Parts) -> None:
        arrays.put_in_place()
        if sound_attributes(self.node) != result.description:
            self.node.write_group(result.description)

    def drop_generations(self) -> None:
        """Comes last: a generation that is still there tells the next run to put it in place."""
        if not self.in_bundle:
            for name in (each for each in self.node.children() if each.startswith(DRAFT_PREFIX)):
                (self.node / name).remove()
            drop_generations(self.path / "result")

    def finished_result(self) -> Result | None:
        return read_result(sound_attributes(self.node / "result"), self.node)

    def amend_result(self, **changes: Any) -> None:
        """For fields that no computed value rests on."""
        group = self.node / "result"
        group.write_group((group.attributes() or {}) | changes)

    def has_own_result(self) -> bool:
        return (self.path / "result" / METADATA).exists()

    def forget_result(self) -> None:
        (self.node / "result").remove()

    def write_failure(self, command: str, message: str) -> None:
        """The result stays. It is noted in the record's own group, even if that is in a bundle."""
        require_group(group := node_at(self.location))
        (group / "failure").write_group({"command": command, "message": message})

    def failure(self, *, has_result: bool = False) -> dict[str, Any] | None:
        noted = sound_attributes(node_at(f"{self.location}/failure"))
        return noted or (None if has_result else failure_in(sound_attributes(self.node / "result")))

    def forget_failure(self) -> None:
        node_at(f"{self.location}/failure").remove()

    def _path_of(self, generation: str) -> Place | None:
        return place_of(f"{self.location}/result/{generation}") if generation else None


def read_result(stored: Mapping[str, Any] | None, group: Node | None = None) -> Result | None:
    """From the attributes of `result`, in any format."""
    if not stored or "key" not in stored:
        return None
    found: dict[str, Any] = {**stored, "entrants": [Entrant(**each) for each in stored["entrants"]]}
    try:
        return Result(**found) if "parts" in found else upgrade_result(found, group)
    except DamagedStoreError:
        return None
