"""Imports follow the layers, are declared in pyproject.toml, and load heavy libraries late."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import plq

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "src"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]

# From the bottom. A part imports from itself and from earlier rows, but not from its own row.
LAYERS = [
    ["errors"],
    ["arrays"],
    ["limits", "tables.atomic"],  # saved streams replace a file in one step, as tables do
    ["penalties"],
    ["sets", "solver"],
    ["models"],
    ["minimization", "smoothing"],
    ["estimators"],
    ["tables"],
    ["cli"],
    ["__init__", "__main__"],
]
HEIGHTS = {part: height for height, row in enumerate(LAYERS) for part in row}


def imports(path):
    """The full name of all that a file imports, inside functions and for type checking too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}:{node.lineno} should use an absolute import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def part_of(name):
    """The entry of LAYERS that holds a name. The public names of `plq` belong to the top."""
    holders = [part for part in HEIGHTS if f"{name}.".startswith(f"plq.{part}.")]
    assert holders or name == "plq" or hasattr(plq, name[4:]), f"{name} is not in LAYERS"
    return max(holders, key=len, default="__init__")


def may_import(module, name):
    user, used = part_of(module), part_of(name)
    return user == used or HEIGHTS[used] < HEIGHTS[user] or (user, used) == ("cli", "__init__")


@pytest.mark.parametrize(
    ("module", "name", "allowed"),
    [
        ("plq.solver.blocks", "plq.penalties.atoms.Atom", True),
        ("plq.penalties.atoms", "plq.solver", False),
        ("plq.smoothing.fit", "plq.minimization.terms", False),
        ("plq.smoothing.fit", "plq.tables.reading", False),
        ("plq.models.trend", "plq.smooth", False),
    ],
)
def test_the_rule_of_the_layers(module, name, allowed):
    assert may_import(module, name) == allowed


def test_imports_follow_the_layers():
    pairs = [
        (".".join(path.relative_to(SOURCE).with_suffix("").parts), name)
        for path in SOURCE.rglob("*.py")
        for name in imports(path)
        if name.partition(".")[0] == "plq"
    ]
    assert pairs
    assert [pair for pair in pairs if not may_import(*pair)] == []


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


def libraries(folder):
    own = {"plq", "benchmarks", "examples", *(path.stem for path in ROOT.glob("tests/*.py"))}
    names = {name for path in (ROOT / folder).rglob("*.py") for name in imports(path)}
    return {name.partition(".")[0] for name in names} - own - sys.stdlib_module_names


@pytest.mark.parametrize(
    ("folder", "extras", "undeclared"),
    [
        ("src", ["sklearn", "dask"], {"polars"}),  # imported only by a caller who passed polars
        ("examples", [], set()),
        ("benchmarks", ["sklearn", "bench"], set()),
        ("tests", ["sklearn", "dask", "bench", "test"], set()),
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
