"""The one way in which finished work becomes visible.

Work is written into a new *generation*, a subfolder that no reader looks at. One write of the
group above it then names that generation, so readers get all of the old work or all of the new.
The group is a bundle's, or the `result` of a record that is in no bundle.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from upath import UPath

from qrsscale.formats.files import is_local, read_at_once
from qrsscale.store.files import files_below, move, names_in, remove, write_file
from qrsscale.store.nodes import METADATA, write_group


def new_generation() -> str:
    return os.urandom(6).hex()


def commit(group: UPath, attributes: Mapping[str, Any], samples: UPath | None = None) -> None:
    """`attributes` name the `generation`. `samples` are new ones that it was computed from.

    What replaces finished work is forced to the disk, or a power cut could take both.
    """
    if replaces := (group / METADATA).exists():
        for written in filter(None, (samples, group / attributes["generation"])):
            flush(written)
    write_group(group, attributes, durable=replaces)


def drop_generations(group: UPath, *, but: str | None = None) -> None:
    for name in names_in(group) - {METADATA, but}:
        remove(group / name)


def flush(folder: UPath) -> None:
    if is_local(folder):
        for below, _, names in os.walk(folder.path):
            for name in names:
                with Path(below, name).open("rb+", buffering=0) as file:
                    os.fsync(file.fileno())


def replace_group(draft: UPath, home: UPath) -> None:
    """At every moment one of the two is whole. If it is cut short, it can be done again."""
    remove(home / METADATA)
    remove(home)
    if not move(draft, home):
        # Metadata records completion, so it follows the data, and the group's own comes last.
        for name in sorted(files_below(draft), key=lambda n: (n == METADATA, n.endswith(METADATA))):
            write_file(home / name, read_at_once(draft / name))
        remove(draft / METADATA)
        remove(draft)
