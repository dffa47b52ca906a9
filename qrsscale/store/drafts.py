"""Work that waits beside what it will replace, and putting it in its place."""

import base64
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from upath import UPath

from qrsscale.formats.files import is_local
from qrsscale.store.bundles.held import HeldNode, Member
from qrsscale.store.files import DamagedStoreError, files_below, move, remove, write_file
from qrsscale.store.keys import digest
from qrsscale.store.nodes import METADATA, Node, decode, encode

DRAFTS = ".next"


class PackedNode(HeldNode):
    """A group with its arrays as plain JSON, so that one write stores all of it or none."""

    @classmethod
    def unpack(cls, location: str, packed: Mapping[str, Any]) -> Self:
        return cls(location, {key: Member(content) for key, content in packed.items()})

    def pack(self) -> dict[str, Any]:
        return {key: member.attributes for key, member in self.members.items()}

    def read_array(self) -> tuple[NDArray[Any], dict[str, Any]]:
        array = self.attributes() or {}
        try:
            values, chunk = np.empty(array["shape"], array["dtype"]), array["chunk"]
            if values.size:
                decode(base64.b64decode(chunk), values, str(self))
            return values, array["attributes"]
        except (KeyError, TypeError, ValueError):
            raise DamagedStoreError(str(self), "missing from its draft, or damaged") from None

    def write_array(
        self, values: NDArray[Any], dimensions: Sequence[str], attributes: dict[str, Any]
    ) -> None:
        chunk = base64.b64encode(encode(values)).decode() if values.size else ""
        layout = {"shape": values.shape, "dtype": values.dtype.name, "dimensions": dimensions}
        self.write_group(layout | {"attributes": attributes, "chunk": chunk})

    def copy_to(self, home: Node) -> None:
        """A group's metadata follows its members."""
        for name in sorted(self.children()):
            (self / name).copy_to(home / name)
        content = self.attributes() or {}
        if "chunk" in content:
            values, attributes = self.read_array()
            home.write_array(values, content["dimensions"], attributes)
        else:
            home.write_group(content)


def signals_draft(folder: UPath, record: str) -> UPath:
    """Where a record's new samples wait while its old ones are still in use."""
    return folder / DRAFTS / digest(record)


def drop_empty_drafts(folder: UPath) -> None:
    if not files_below(folder / DRAFTS):
        remove(folder / DRAFTS)


def flush(draft: UPath) -> None:
    """Force a draft to the disk, or a power cut could take both it and what it replaced."""
    if is_local(draft):
        for name in files_below(draft):
            with Path(draft.path, name).open("rb+") as file:
                os.fsync(file.fileno())


def _copy_over(draft: UPath, home: UPath) -> None:
    """Metadata records completion, so it follows the data, and the group's own comes last."""
    for name in sorted(files_below(draft), key=lambda n: (n == METADATA, n.endswith(METADATA))):
        write_file(home / name, (draft / name).read_bytes())


def replace_group(draft: UPath, home: UPath) -> None:
    """At every moment one of the two is whole. If it is cut short, it can be done again."""
    remove(home / METADATA)
    remove(home)
    if not move(draft, home):
        _copy_over(draft, home)
        remove(draft / METADATA)
        remove(draft)
