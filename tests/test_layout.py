"""The tree shows the design: imports run one way, and no folder is crowded."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "qrsscale").rglob("*.py"))

# Each may import only those before it. docs/architecture.md says what they do.
ORDER = [
    *("errors", "arrays", "credentials", "defaults", "leads", "specs", "species"),
    *("compiling", "precompile", "dsp", "detectors", "scoring", "consensus", "rhythm", "fusion"),
    *("formats", "simulation", "guests", "store", "stages", "results", "trials", "views"),
    *("clusters", "engine", "api", "__init__", "cli", "__main__"),
]
MOST_FILES = 16


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def package_of(module):
    return [*module.split("."), "__init__"][1]


def imports_of(path):
    """Also those inside functions, and those that only serve types."""
    known = set(map(name_of, SOURCES))
    nodes = [ast.parse(path.read_text("utf-8"))]
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for each in node.names:
                inner = f"{node.module}.{each.name}"
                yield inner if inner in known else node.module
        else:
            nodes += ast.iter_child_nodes(node)


@pytest.fixture(scope="module")
def imports():
    return {name_of(path): set(imports_of(path)) for path in SOURCES}


def test_a_package_imports_only_those_before_it(imports):
    wrong = [
        f"{module} imports {other}"
        for module, others in imports.items()
        for other in others
        if other.partition(".")[0] == "qrsscale"
        and ORDER.index(package_of(other)) > ORDER.index(package_of(module))
    ]
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle(imports):
    TopologicalSorter(imports).prepare()


@pytest.mark.parametrize(
    ("libraries", "first"),
    [({"distributed"}, "clusters"), ({"dask"}, "results"), ({"upath", "fsspec"}, "formats")],
)
def test_the_earlier_packages_know_neither_dask_nor_files(imports, libraries, first):
    users = {
        module
        for module, others in imports.items()
        if libraries & {other.partition(".")[0] for other in others}
    }
    assert users
    assert [each for each in users if ORDER.index(package_of(each)) < ORDER.index(first)] == []


def test_results_import_dask_only_when_a_collection_is_asked_for(imports):
    earlier = [each for each in imports if package_of(each) in ("results", "views")]
    users = {each for each in earlier if any(name.startswith("dask") for name in imports[each])}
    assert {each.rpartition(".")[0] for each in users} == {"qrsscale.results.lazy"}
    for path in SOURCES:
        at_top = ast.parse(path.read_text("utf-8")).body
        imported = {node.module for node in at_top if isinstance(node, ast.ImportFrom)}
        assert name_of(path) in users or not imported & users, path


def test_no_folder_is_crowded():
    folders = [path.parent for path in SOURCES if path.parent.name != "detectors"]
    assert {str(each) for each in folders if folders.count(each) > MOST_FILES} == set()


def test_no_file_outside_the_api_uses_a_private_member_of_a_run():
    run = ast.parse((ROOT / "qrsscale/api/runs.py").read_text("utf-8"))
    private = {name for name in attributes_in(run) if name.startswith("_") and name[1] != "_"}
    assert "_reader" in private
    outside = [path for path in SOURCES if package_of(name_of(path)) != "api"]
    for path in outside:
        tree = ast.parse(path.read_text("utf-8"))
        assert private & attributes_in(tree, but_of="self") == set(), path
    for path in (ROOT / "qrsscale").rglob("*.html"):
        assert "run._" not in path.read_text("utf-8"), path


def attributes_in(tree, but_of=None):
    found = (node for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return {node.attr for node in found if ast.unparse(node.value) != but_of}
