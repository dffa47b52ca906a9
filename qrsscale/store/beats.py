"""One record in a beat store: its marks, its consensus, its manual beats and its result."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from upath import UPath

from qrsscale.consensus.events import KINDS, Events, in_order
from qrsscale.consensus.record import Consensus
from qrsscale.dsp.windows import Grid
from qrsscale.scoring.reference import Reference
from qrsscale.store.drafts import PackedNode
from qrsscale.store.files import DamagedStoreError, locate
from qrsscale.store.marks import Batch, MarkReader
from qrsscale.store.nodes import METADATA, Node, node_at

ALL_LEADS = "all"
_DRAFT = "next-"

_STATE_FLAGS = {"flag_values": [0, 1, 2], "flag_meanings": "good uncertain unusable"}
_CONSENSUS_ARRAYS = ("sample", "probability", "unusable", "state", "lead_state")

# The arrays in a record's group: their dimensions and attributes.
VARIABLES: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "sample": (("beat",), {"long_name": "consensus beat, as a sample number"}),
    "probability": (("beat",), {"long_name": "estimated probability that the beat is real"}),
    "oddness": (("beat",), {"long_name": "how unlike the normal beats its shape is, from 0 to 1"}),
    "unusable": (("span", "edge"), {"long_name": "start and stop sample where no lead is usable"}),
    "state": (("segment",), {"long_name": "trust in the consensus"} | _STATE_FLAGS),
    "lead_state": (("lead", "segment"), {"long_name": "quality of the lead"} | _STATE_FLAGS),
    "events": (
        ("event", "event_field"),
        {"long_name": "start sample, stop sample and kind of each event", "kinds": list(KINDS)},
    ),
    "heart_rate": (("segment",), {"long_name": "mean heart rate", "units": "1/min"}),
    "disagreement": (("segment",), {"long_name": "misses and false marks of the mean voter"}),
}


class Entrant(NamedTuple):
    """A detector on its leads, or a fusion method, and the row of the batch that has its marks."""

    detector: str
    lead: str
    lead_index: int
    kind: str
    votes: bool
    batch: str
    tile_windows: int
    row: str
    is_network: bool = False


@dataclass(frozen=True)
class StoredBeats:
    """A handle on a record's group."""

    location: str
    draft: str = ""  # a subgroup that has new arrays, packed, while the old ones are in use
    held: Node | None = None  # the group in memory, if the record is stored in a bundle
    packed: PackedNode | None = None  # the draft, once it is in memory

    @cached_property
    def path(self) -> UPath:
        return locate(self.location)

    @cached_property
    def node(self) -> Node:
        return self.held or node_at(self.location)

    @property
    def arrays(self) -> Node:
        return self.with_draft_in_memory().packed or self.node

    def drafting(self, key: str) -> "StoredBeats":
        return replace(self, draft=_DRAFT + key)

    def with_draft_in_memory(self) -> "StoredBeats":
        """It reads the draft once, and what it writes to it is not stored."""
        if not self.draft or self.packed:
            return self
        draft = self.node / self.draft
        return replace(self, packed=PackedNode.unpack(str(draft), draft.attributes() or {}))

    def of(self, result: Mapping[str, Any]) -> "StoredBeats":
        """The handle that reads this result's arrays."""
        draft = result.get("draft")
        packed = PackedNode.unpack(f"{self.location}/result", draft) if draft else None
        return replace(self, draft="", packed=packed)

    @contextmanager
    def _changing(self) -> Iterator[Node]:
        """The arrays. A stored draft is written once, for all the changes in the block."""
        arrays = self.arrays
        if self.packed or not isinstance(arrays, PackedNode):
            yield arrays
            return
        before = arrays.pack()
        yield arrays
        if arrays.pack() != before:
            (self.node / self.draft).write_group(arrays.pack())

    def create(self, grid: Grid, lead_names: Collection[str]) -> None:
        attributes = {"fs": grid.fs, "leads": list(lead_names), "segment_s": grid.segment_s}
        if self.draft:
            _require_group(self.node)
        with self._changing() as arrays:
            arrays.write_group(attributes)
        _require_group(self.node / "marks")

    def read(self, name: str) -> NDArray[Any]:
        return (self.arrays / name).read_array()[0]

    def write(self, **variables: NDArray[Any]) -> None:
        with self._changing() as arrays:
            for name, values in variables.items():
                (arrays / name).write_array(values, *VARIABLES[name])

    def write_consensus(self, consensus: Consensus) -> None:
        arrays = {name: getattr(consensus, name) for name in (*_CONSENSUS_ARRAYS, "oddness")}
        self.write(**arrays, events=np.column_stack(in_order(consensus.events)))

    def consensus(self, *, has_events: bool = True) -> Consensus:
        """Format version 1 has no events, and no oddness either."""
        arrays: dict[str, Any] = {name: self.read(name) for name in _CONSENSUS_ARRAYS}
        if has_events:
            arrays |= {"events": self.events(), "oddness": self.read("oddness")}
        return Consensus(**arrays)

    def events(self) -> Events:
        rows = self.read("events")
        return {kind: rows[rows[:, 2] == number, :2] for number, kind in enumerate(KINDS)}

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
        found = {}
        for name in sorted((self.node / "marks").children()):
            with suppress(DamagedStoreError):
                if attributes := (self.node / f"marks/{name}").attributes():
                    found[name] = attributes
        return found

    def write_manual(self, manual: Reference | None) -> None:
        with self._changing() as arrays:
            group = arrays / "manual"
            group.remove()
            if manual is not None:
                letters = manual.classes.astype("S1").view(np.uint8)
                (group / "sample").write_array(manual.beats, ["manual_beat"], {})
                (group / "class").write_array(letters, ["manual_beat"], {})
                group.write_group({"flutter": manual.flutter.tolist()})

    def manual(self) -> Reference:
        group = self.arrays / "manual"
        beats, letters = ((group / name).read_array()[0] for name in ("sample", "class"))
        attributes = group.attributes()
        if attributes is None:
            raise DamagedStoreError(str(group), "missing from the store")
        flutter = np.array(attributes["flutter"], np.int64).reshape(-1, 2)
        return Reference(beats, letters.astype(np.uint32).view("U1"), flutter)

    def write_result(self, result: dict[str, Any], *, durable: bool = False) -> None:
        """Comes last, and so records that the record is finished."""
        _require_group(self.node)
        (self.node / "result").write_group(result, durable=durable)

    def result(self) -> dict[str, Any] | None:
        return _note(self.node / "result")

    def has_own_result(self) -> bool:
        return (self.path / "result" / METADATA).exists()

    def finished_result(self) -> dict[str, Any] | None:
        """Format version 1 notes a failure as a result too."""
        result = self.result()
        return result if result and "key" in result else None

    def forget_result(self) -> None:
        (self.node / "result").remove()

    def write_failure(self, command: str, message: str) -> None:
        """The result stays. It is noted in the record's own group, even if that is in a bundle."""
        _require_group(group := node_at(self.location))
        (group / "failure").write_group({"command": command, "message": message})

    def failure(self) -> dict[str, Any] | None:
        return _note(node_at(f"{self.location}/failure"))

    def forget_failure(self) -> None:
        node_at(f"{self.location}/failure").remove()

    def forget_drafts(self) -> None:
        for name in self.node.children():
            if name.startswith(_DRAFT):
                (self.node / name).remove()

    def is_whole(self, *, has_manual: bool) -> bool:
        """Whether every array is there and passes its checksum."""
        try:
            for name in VARIABLES:
                self.read(name)
            if has_manual:
                self.manual()
            return bool(self.arrays.attributes())
        except DamagedStoreError:
            return False


def _note(group: Node) -> dict[str, Any] | None:
    try:
        return group.attributes()
    except DamagedStoreError:
        return None


def _require_group(group: Node) -> None:
    if _note(group) is None:
        group.write_group({})
