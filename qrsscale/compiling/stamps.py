"""A stamp for each module, which changes whenever the machine code of its kernels could."""

import hashlib
import re
import sys
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path

import numba

PACKAGE = Path(__file__).parents[1]

# Parsing the sources would take ten times as long as all the rest of the stamp.
_IMPORT = re.compile(r"\n *(?:from ([\w.]+) )?import (\([^)]*|.*)")


class Source:
    """A module's file, as it was when this process first needed it."""

    def __init__(self, module: str, path: Path) -> None:
        text = path.read_text("utf-8", errors="replace")
        self.module, self.path, self.digest = module, path, digest(module + text)
        self.spec = _spec_of(module)
        self.imports = dict(_imported_files(text, path.parent))

    @cached_property
    def stamp(self) -> str:
        """Of all that its kernels can freeze: its own text, and what it imports at any remove."""
        sources = [self]
        seen = {self.module}
        for source in sources:
            sources += [
                source_of(name, source.imports[name]) for name in source.imports.keys() - seen
            ]
            seen.update(source.imports)
        return digest(numba.__version__ + "".join(sorted(each.digest for each in sources)))


_SOURCES: dict[str, Source] = {}


def source_of(module: str, path: Path) -> Source:
    """Read again only after a reload: until then the process runs the code that it has."""
    if module not in _SOURCES or _SOURCES[module].spec is not _spec_of(module):
        _SOURCES[module] = Source(module, path)
    return _SOURCES[module]


def _spec_of(module: str) -> object:
    return getattr(sys.modules.get(module), "__spec__", None)


def _imported_files(text: str, folder: Path) -> Iterator[tuple[str, Path]]:
    """The modules of this package that a text imports. A script also has those beside it."""
    is_ours = folder.is_relative_to(PACKAGE)
    for origin, listed in _IMPORT.findall(f"\n{text}"):
        if (origin or listed).startswith(PACKAGE.name):
            root = PACKAGE.parent
        elif is_ours:
            continue
        else:
            root = folder
        if origin and (path := _module_file(root, origin)) and path.stem != "__init__":
            yield origin, path
            continue
        for name in re.findall(r"([\w.]+)(?: as \w+)?", listed):
            for module in (f"{origin}.{name}".lstrip("."), origin):  # a submodule, or a variable
                if path := _module_file(root, module):
                    yield module, path
                    break


@cache
def _module_file(root: Path, module: str) -> Path | None:
    base = module.replace(".", "/")
    paths = (root / f"{base}{end}" for end in (".py", "/__init__.py"))
    return next(filter(Path.is_file, paths), None) if module.strip(".") else None


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
