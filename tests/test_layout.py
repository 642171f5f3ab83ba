"""Imports follow the layers, form no cycle, leave private names alone, are declared in
pyproject.toml, and load heavy libraries late.
"""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "src"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

# From the bottom. A part imports only from itself and from those before it.
LAYERS = [
    "errors",
    "arrays",
    "limits",
    "atomic",
    "data",
    "penalties",
    "sets",
    "solver",
    "models",
    "gaussian",
    "observations",
    "tables",
    "smoothing",
    "estimation",
    "selection",
    "results",
    "report",
    "series",
    "streaming",
    "regression",
    "estimators",
    "cli",
    "__init__",
    "__main__",
]
NAMED_TUPLE = {"_replace", "_asdict", "_fields", "_make"}
THIRD_PARTY = {"_exit"}  # of os
# numba's, for solver/pipelines.py and solver/caching.py.
THIRD_PARTY |= {"_codegen", "_final_module", "_module_pass_manager"}
THIRD_PARTY |= {"_get_compiled_object", "_get_module_for_linking"}


@pytest.fixture(scope="module")
def package():
    """The syntax tree of each source file, by a name such as "plq.solver.__init__"."""
    trees = {
        ".".join(path.relative_to(SOURCE).with_suffix("").parts): parse(path)
        for path in sorted(SOURCE.rglob("*.py"))
    }
    assert "plq.__init__" in trees
    return trees


def parse(path):
    return ast.parse(path.read_text(encoding="utf-8"))


def imports(tree):
    """The full name of all that a file imports, inside functions and for type checking too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"the import from {node.module} should be absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def file_of(name, files):
    """The file that an imported name is taken from, or None if it is another library's."""
    while name:
        for file in (name, f"{name}.__init__"):
            if file in files:
                return file
        name = name.rpartition(".")[0]
    return None


def import_graph(package):
    """The other files of the package that each file imports."""
    return {
        file: {file_of(name, package) for name in imports(tree)} - {None, file}
        for file, tree in package.items()
    }


def may_import(user, used):
    upper, lower = user.split(".")[1], used.split(".")[1]
    return LAYERS.index(lower) <= LAYERS.index(upper) or (upper, lower) == ("cli", "__init__")


@pytest.mark.parametrize(
    ("user", "used", "allowed"),
    [
        ("plq.solver.blocks", "plq.penalties.atoms", True),
        ("plq.solver.blocks", "plq.solver.vectors", True),
        ("plq.cli.command", "plq.__init__", True),
        ("plq.penalties.atoms", "plq.solver.__init__", False),
        ("plq.smoothing.driver", "plq.series.fit", False),
        ("plq.models.trend", "plq.__init__", False),
    ],
)
def test_the_rule_of_the_layers(user, used, allowed):
    assert may_import(user, used) == allowed


def test_every_part_has_a_layer(package):
    assert {file.split(".")[1] for file in package} - set(LAYERS) == set()


def test_imports_follow_the_layers(package):
    pairs = [(user, used) for user, files in import_graph(package).items() for used in files]
    assert pairs
    assert [pair for pair in pairs if not may_import(*pair)] == []


def imports_in_cycles(package):
    """The pairs (user, used) from which a chain of imports leads back to the user."""
    graph = import_graph(package)

    def reached_from(file):
        reached, newest = set(), {file}
        while newest:
            reached |= newest
            newest = set().union(*(graph[name] for name in newest)) - reached
        return reached

    reach = {file: reached_from(file) for file in graph}
    return sorted((user, used) for user in graph for used in graph[user] if user in reach[used])


@pytest.mark.parametrize(
    ("last", "count"),
    [
        ("import numpy", 0),
        ("import plq.a", 3),
        ("from plq import a", 3),
        ("def late():\n    from plq.a import thing", 3),
        ("if TYPE_CHECKING:\n    from plq.b import Thing", 2),
    ],
)
def test_a_cycle_is_found_wherever_the_import_stands(last, count):
    sources = {"plq.a": "from plq.b import thing", "plq.b.__init__": "import plq.c", "plq.c": last}
    package = {file: ast.parse(source) for file, source in sources.items()}
    assert len(imports_in_cycles(package)) == count


def test_no_files_import_each_other(package):
    assert imports_in_cycles(package) == []


def defined_names(tree):
    """The functions, classes and variables of a file, and the attributes that it sets on self."""
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                yield name
            case ast.Name(id=name, ctx=ast.Store()):
                yield name
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                yield name


def foreign_private_names(tree):
    """The underscore names that a file imports, or uses as attributes without defining them."""
    attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    imported = {part for name in imports(tree) for part in name.split(".")}
    foreign = imported | (attributes - set(defined_names(tree)) - NAMED_TUPLE - THIRD_PARTY)
    return {name for name in foreign if name.startswith("_") and not re.fullmatch("__.+__", name)}


@pytest.mark.parametrize(
    ("source", "foreign"),
    [
        ("from plq.a import _secret", {"_secret"}),
        ("from plq.a import _secret as known", {"_secret"}),
        ("model._secret()", {"_secret"}),
        ("model._secret = 1", {"_secret"}),
        ("class B(A):\n    def f(self): return self._secret", {"_secret"}),
        ("class A:\n    def f(self, other): self._own = other._own", set()),
        ("def _own(): pass\nmodel._own()", set()),
        ("row._replace(a=row.__class__)", set()),
    ],
)
def test_the_rule_of_private_names(source, foreign):
    assert foreign_private_names(ast.parse(source)) == foreign


def test_no_file_uses_the_private_names_of_another(package):
    found = {file: foreign_private_names(tree) for file, tree in package.items()}
    assert {file: names for file, names in found.items() if names} == {}


def test_no_two_classes_have_one_name(package):
    names = [
        node.name
        for tree in package.values()
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    ]
    assert {name for name in names if names.count(name) > 1} == set()


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def libraries(folder):
    own = {"plq", "benchmarks", "examples", *(path.stem for path in ROOT.glob("tests/*.py"))}
    names = {name for path in (ROOT / folder).rglob("*.py") for name in imports(parse(path))}
    return {name.partition(".")[0] for name in names} - own - sys.stdlib_module_names


@pytest.mark.parametrize(
    ("folder", "extras", "undeclared"),
    [
        (
            "src",
            ["sklearn", "dask", "cubes"],
            {"polars"},
        ),  # imported only by a caller who passed polars
        ("examples", ["dask", "cubes"], {"PIL"}),  # Matplotlib requires it
        ("benchmarks", ["sklearn", "dask", "cubes", "bench", "prophet"], set()),
        ("tests", ["sklearn", "dask", "cubes", "bench", "test"], set()),
    ],
)
def test_every_library_is_declared(folder, extras, undeclared):
    optional = [item for extra in extras for item in PROJECT["optional-dependencies"][extra]]
    declared = set(map(canonical, PROJECT["dependencies"] + optional))
    providers = packages_distributions() | {"distributed": ["dask"]}
    missing = {
        library
        for library in libraries(folder)
        if declared.isdisjoint(map(canonical, providers.get(library, [library])))
    }
    assert missing == undeclared


@pytest.mark.parametrize(
    ("arguments", "needed", "unwanted"),
    [
        (["-c", "import plq"], "plq", {"numpy", "numba"}),
        (["-m", "plq", "--help"], "plq", {"numpy", "numba"}),
        (["-c", "import plq; plq.huber()([3.0]); plq.sets; plq.fit_penalty"], "numpy", {"numba"}),
    ],
    ids=["import", "help", "penalties"],
)
def test_heavy_libraries_load_late(arguments, needed, unwanted):
    command = [sys.executable, "-X", "importtime", *arguments]
    report = subprocess.run(command, check=True, capture_output=True, text=True).stderr
    loaded = set(re.findall(r"\| +(\w+)", report))
    assert needed in loaded
    assert loaded & unwanted == set()
