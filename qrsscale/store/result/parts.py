"""The arrays of a result, written a part at a time and read as the schema describes them."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Spans, fill_value, no_marks, no_spans
from qrsscale.consensus.events import KINDS, Events, in_order
from qrsscale.consensus.record import Consensus
from qrsscale.scoring.reference import EPISODES, Reference
from qrsscale.store import nodes, schema
from qrsscale.store.files import DamagedStoreError, Place, below, names_in, read_file, write_file

_MEMBERS = ("sample", "probability", "unusable", "state", "lead_state")  # of a Consensus
_WORTH_COMPRESSING = 2**16  # bytes, in a file that lasts only until the commit
_MANUAL = ("manual/sample", "manual/class", "manual/flutter")


class Parts:
    """Each part is one file of the generation, until it is put in place as Zarr arrays.

    In a bundle there is no such step, since the whole bundle is the generation.
    """

    def __init__(self, node: nodes.Node, generation: Place | None, names: Collection[str]) -> None:
        if generation is not None and isinstance(node, nodes.StoredNode):
            node = replace(node, compares=True)  # replacing a file costs far more than reading it
        self.node, self.names, self._generation = node, names, generation
        self.variables = schema.stored()
        self._files: dict[str, dict[str, Any]] = {}

    def read(self, name: str) -> NDArray[Any]:
        """A result that is older than the variable has no value in it."""
        variable = self.variables[name]
        if variable.part not in self.names:
            shape = self.read("sample" if variable.dimensions == ("beat",) else "state").shape
            return np.full(shape, fill_value(np.dtype(variable.dtype)), variable.dtype)
        if not (packed := self._file(variable.part)):
            return (self.node / name).read_array()[0]
        shape, is_compressed, content = packed[name]
        if is_compressed:
            return nodes.decode(content, np.empty(shape, variable.dtype), f"{self.node}/{name}")
        return np.frombuffer(content, variable.dtype).reshape(shape).copy()

    def write(self, part: str, arrays: Mapping[str, NDArray[Any]]) -> None:
        typed = {n: np.asarray(arrays[n], self.variables[n].dtype) for n in self.of_part(part)}
        if self._generation is None:
            return self._write_in_place(typed)
        self._files[part] = {name: _packed(values) for name, values in typed.items()}
        content = nodes.with_checksum(msgpack.packb(self._files[part]))
        return write_file(below(self._generation, part), content)

    def of_part(self, part: str) -> list[str]:
        return [name for name, each in self.variables.items() if each.part == part]

    def consensus(self) -> Consensus:
        lazy = LazyConsensus(self)
        members = {name: getattr(lazy, name) for name in (*_MEMBERS, "events")}
        return Consensus(**members, measures=dict(lazy.measures))

    def events(self) -> Events:
        rows = self.read("events")
        return {kind: rows[rows[:, 2] == number, :2] for number, kind in enumerate(KINDS)}

    def manual(self) -> Reference:
        beats, letters, flutter = map(self.read, _MANUAL)
        return Reference(beats, letters.astype(np.uint32).view("U1"), flutter)

    def manual_episodes(self) -> dict[str, Spans]:
        rows = self.read("manual/episodes")
        return {kind: rows[rows[:, 2] == number, :2] for number, kind in enumerate(EPISODES)}

    def is_whole(self, part: str) -> bool:
        """Whether each of its arrays is there and passes its checksum."""
        with suppress(DamagedStoreError):
            return all(self.read(name) is not None for name in self.of_part(part))
        return False

    def is_in_place(self) -> bool:
        return self._generation is None or not names_in(self._generation)

    def put_in_place(self) -> None:
        """Where plain xarray finds them. It can be done again if it is cut short."""
        absent = {
            n.partition("/")[0] for n, v in self.variables.items() if v.part not in self.names
        }
        for name in absent:
            (self.node / name).remove()
        for part in self.names:
            self._write_in_place({name: self.read(name) for name in self._file(part)})

    def _write_in_place(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for group in {name.partition("/")[0] for name in arrays if "/" in name}:
            nodes.require_group(self.node / group)
        for name, values in arrays.items():
            variable = self.variables[name]
            (self.node / name).write_array(values, variable.dimensions, attributes_of(variable))

    def _file(self, part: str) -> dict[str, Any]:
        if part not in self._files and self._generation is not None:
            content = read_file(path := below(self._generation, part))
            unpacked = content is not None and msgpack.unpackb(
                nodes.without_checksum(content, path)
            )
            self._files[part] = unpacked or {}
        return self._files.get(part, {})


class LazyConsensus(Consensus):
    """Reads each array when it is first used."""

    def __init__(self, parts: Parts) -> None:
        vars(self).update(_parts=parts, measures=_Measures(parts))
        vars(self).update(stated=no_spans(), deleted=no_marks())

    def __getattr__(self, name: str) -> Any:
        if name not in (*_MEMBERS, "events"):
            raise AttributeError(name)
        vars(self)[name] = self._parts.events() if name == "events" else self._parts.read(name)
        return vars(self)[name]


class _Measures(Mapping[str, NDArray[Any]]):
    def __init__(self, parts: Parts) -> None:
        of_beats = (name for name, each in parts.variables.items() if each.dimensions == ("beat",))
        self._read, self._names = parts.read, [name for name in of_beats if name not in _MEMBERS]

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._names:
            raise KeyError(name)
        return self._read(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _packed(values: NDArray[Any]) -> tuple[tuple[int, ...], bool, bytes]:
    is_large = values.nbytes > _WORTH_COMPRESSING
    return values.shape, is_large, nodes.encode(values) if is_large else values.tobytes()


def arrays_of(consensus: Consensus) -> dict[str, NDArray[Any]]:
    arrays = {name: getattr(consensus, name) for name in (*_MEMBERS, "oddness")}
    return arrays | {"events": np.column_stack(in_order(consensus.events))}


def manual_arrays(manual: Reference) -> dict[str, NDArray[Any]]:
    arrays = manual.beats, manual.classes.astype("S1").view(np.uint8), manual.flutter
    episodes = [
        np.insert(manual.episodes.get(kind, no_spans()), 2, number, axis=1)
        for number, kind in enumerate(EPISODES)
    ]
    return dict(zip((*_MANUAL, "manual/episodes"), (*arrays, np.vstack(episodes)), strict=True))


def attributes_of(variable: schema.Variable) -> dict[str, Any]:
    return {"long_name": variable.meaning, **variable.attributes}
