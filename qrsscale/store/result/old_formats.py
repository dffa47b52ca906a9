"""Results and manifests of format versions 1 and 2, in today's form. Nothing else knows them."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from upath import UPath

from qrsscale.consensus.events import event_columns
from qrsscale.consensus.record import Consensus
from qrsscale.dsp.windows import Grid
from qrsscale.store import nodes, schema
from qrsscale.store.files import DamagedStoreError, Place, names_in
from qrsscale.store.result.fields import Result
from qrsscale.store.result.parts import Parts, arrays_of

DRAFT_PREFIX = "next-"  # of the groups in which format 2 prepared a replacement

_NOT_IN_FORMAT_1: dict[str, Any] = {"speed": 1.0, "doubt": []} | {
    name: {}
    for name in ("inputs", "settings", "versions", "events", "conditions", "cpu_s_per_hour")
}


@dataclass(frozen=True, kw_only=True)
class _OldResult(Result):
    draft: dict[str, Any]  # format 2 kept new arrays here, until they were put in place

    def arrays(self, node: nodes.Node, generation: Place | None) -> Parts:
        return _OldParts(node, self)


class _OldParts(Parts):
    def __init__(self, node: nodes.Node, result: _OldResult) -> None:
        super().__init__(node, None, result.parts)
        self._result, self._draft = result, result.draft

    def read(self, name: str) -> NDArray[Any]:
        try:
            if name == "manual/flutter":
                group = self._draft.get("/manual") or (self.node / "manual").attributes() or {}
                return np.array(group["flutter"], np.int64).reshape(-1, 2)
            if packed := self._draft.get(f"/{name}"):
                values = np.empty(packed["metadata"]["shape"], packed["metadata"]["data_type"])
                return nodes.decode(
                    base64.b64decode(packed["chunk"]), values, str(self.node / name)
                )
        except (KeyError, TypeError, ValueError):
            raise DamagedStoreError(str(self.node / name), "missing, or damaged") from None
        if name == "manual/episodes":
            return np.empty((0, 3), np.int64)
        if name in ("events", "oddness") and not self._result.inputs:  # format 1 has neither
            return arrays_of(self.of_format_1())[name]
        return super().read(name)

    def is_in_place(self) -> bool:
        return not self._draft

    def of_format_1(self) -> Consensus:
        found = map(self.read, ("sample", "probability", "unusable", "state", "lead_state"))
        grid = Grid(self._result.row["fs"], self._result.n_samples)
        return Consensus(*found).with_derived_events(grid)  # type: ignore[arg-type]


def upgrade_result(stored: Mapping[str, Any], node: nodes.Node | None) -> Result:
    """Format 1 needs the record's group, since its events follow from its beats."""
    parts = [schema.CONSENSUS, schema.SEGMENTS, *[schema.MANUAL] * bool(stored["checks"])]
    draft = stored.get("draft", {})
    known = {each.name: stored[each.name] for each in fields(Result) if each.name in stored}
    known |= {"parts": {name: [1, ""] for name in parts}, "description": draft.get("", {})}
    result = _OldResult(**_NOT_IN_FORMAT_1 | known, methods={}, generation="", draft=draft)
    if result.events or node is None:
        return result
    events = _OldParts(node, result).of_format_1().events
    return replace(result, events=event_columns(events, result.row["fs"]))


def failure_in(result: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """Format 1 notes a failure as a result without a key, and gives its commands no id."""
    failed = result and "key" not in result
    return {"command": None, "message": result["row"]["message"]} if result and failed else None


def upgrade_manifest(manifest: dict[str, Any], folder: UPath, beats: UPath) -> dict[str, Any]:
    """A folder of format 1 holds nothing but what its latest command made."""
    if manifest["format_version"] > 1:
        return manifest
    keys, models_key, annotators = {}, None, set[str]()
    for name in manifest["records"]:
        if (result := nodes.sound_attributes(beats / name / "result")) and "key" in result:
            keys[name], models_key = result["key"], result["models_key"]
            annotators |= {file.rpartition(".")[2] for file in result["exports"]}
    files = (f"{top}/{name}" for top in ("tables", "models") for name in names_in(folder / top))
    return manifest | {
        "result_keys": keys,
        "models_key": models_key,
        "annotators": sorted(annotators),
        "files": sorted(name for name in files if "/." not in name),
    }


def upgrade_tile_index(rows: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 has an index for each row of a tile of marks."""
    index: dict[str, Any] = {"rows": list(rows), "unusable": {}, "messages": {}}
    index |= {"counts": [], "outcomes": [], "cpu_us": []}
    for row in rows.values():
        for name in ("unusable", "messages"):
            index[name] |= {str(len(index["counts"]) + int(i)): x for i, x in row[name].items()}
        index["counts"] += [count for count, _ in row["windows"]]
        index["outcomes"] += [outcome for _, outcome in row["windows"]]
        index["cpu_us"] += row.get("cpu_us", [0] * len(row["windows"]))
    return index
