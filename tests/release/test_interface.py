"""Code that was written for the release still finds its names, parameters, members and flags."""

import inspect
import re
from pkgutil import resolve_name

import pytest

import recorded
from plq.cli import main

POSITIONAL = {"POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL"}


@pytest.fixture(scope="module")
def interface(release):
    return recorded.read(release / "interface.json")


def broken_parameters(function, released):
    """The parameters on which a call that was valid would now fail, or mean something else."""
    present = inspect.signature(function).parameters
    places = {name: k for k, (name, p) in enumerate(present.items()) if p.kind.name in POSITIONAL}
    broken = []
    for place, (name, kind, has_default) in enumerate(released):
        now = present.get(name)
        kinds = {kind, "POSITIONAL_OR_KEYWORD"} if kind.endswith("_ONLY") else {kind}
        if (
            now is None
            or now.kind.name not in kinds
            or (has_default and now.default is now.empty)
            or (kind in POSITIONAL and places[name] != place)
        ):
            broken.append(name)
    known = {name for name, _, _ in released}
    required = (p for p in present.values() if p.default is p.empty and "VAR" not in p.kind.name)
    return broken + [p.name for p in required if p.name not in known]


@pytest.mark.parametrize(
    ("function", "broken"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a, b=1, new=0, *, newer=0, c=2: 0, []),
        (lambda a, new=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=2, new: 0, ["new"]),
        (lambda a, b, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, /, b=1: 0, ["a", "c"]),
    ],
)
def test_the_rule_for_parameters(function, broken):
    either = "POSITIONAL_OR_KEYWORD"
    released = [["a", either, False], ["b", either, True], ["c", "KEYWORD_ONLY", True]]
    assert broken_parameters(function, released) == broken


def test_every_name_is_exported(interface):
    for module, names in interface["exported"].items():
        assert set(names) - set(resolve_name(module).__all__) == set(), module


def test_names_keep_their_parameters_and_bases(interface):
    for name, record in interface["names"].items():
        value = resolve_name(name)
        if "parameters" in record:
            assert broken_parameters(value, record["parameters"]) == [], name
        for base in record.get("bases", []):
            assert issubclass(value, resolve_name(base)), name


def test_objects_keep_their_classes_fields_and_members(interface, evaluate):
    for code, record in interface["objects"].items():
        value = evaluate(code)
        if record["class"]:
            assert isinstance(value, resolve_name(record["class"])), code
        if record["fields"]:  # one more would break unpacking
            assert list(value._fields) == record["fields"], code
        assert set(record["members"]) - set(dir(value)) == set(), code
        for name, parameters in record["members"].items():
            if parameters is not None:
                assert broken_parameters(getattr(value, name), parameters) == [], (code, name)


def test_every_flag_is_offered(interface, capsys):
    for command, flags in interface["flags"].items():
        with pytest.raises(SystemExit, match="0"):
            main([*command.split(), "--help"])
        # A flag that is only mentioned in another's description does not count.
        entries = re.findall(r"^  (-\S+(?: \S+)*)", capsys.readouterr().out, re.MULTILINE)
        offered = re.findall(r"(?:^|, )(--?[\w-]+)", ", ".join(entries))
        assert set(flags) - set(offered) == set(), command
