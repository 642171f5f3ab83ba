"""Under given settings the answers are those of the release, and its stored files go on."""

import shutil

import numpy as np
import pytest

import recorded

CALLS = [
    *["state_space", "state_space_prior", "trend", "steps", "kinks", "seasonal", "regressors"],
    *["constraints", "nonlinear", "student_t", "columns", "frame", "interval", "at", "derivative"],
    *["stream", "minimize", "regressor", "classifier"],
    *["penalties", "vector_penalties", "densities"],
]
COMMANDS = ["default_columns", "other_rows"]
STORED = [
    f"{kind}_{name}.json"
    for kind, names in {
        "settings": ["chosen", "sum", "limits", "groups"],
        "stream": ["quadratic", "sum", "kinks", "limits", "student_t", "state_space"],
        "follow": ["finished", "interrupted", "groups", "warming_up"],
    }.items()
    for name in names
]


@pytest.fixture
def copy(release, tmp_path, monkeypatch):
    """Work among copies of the files, since a follower replaces its state."""
    for path in release.iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "found",
    [{"x": [1.00001, np.nan]}, {"x": [np.nan] * 2}, {"x": [1, 0]}, {"x": [1]}, {"y": [1, np.nan]}],
)
def test_a_difference_is_noticed(found):
    recorded.assert_agrees({"x": np.array([1.0000001, np.nan])}, {"x": [1.0, None]})
    with pytest.raises(AssertionError):
        recorded.assert_agrees(found, {"x": [1.0, None]})


def test_nothing_in_the_record_is_left_out(release):
    results = recorded.read(release / "results.json")
    assert set(results["calls"]) == set(CALLS) and set(results["commands"]) == set(COMMANDS)
    assert set(recorded.read(release / "stored.json")) == set(STORED)


@pytest.mark.parametrize("name", CALLS)
def test_a_call(release, evaluate, name):
    case = recorded.read(release / "results.json")["calls"][name]
    recorded.assert_agrees(evaluate(case["code"]), case["result"])


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command(copy, name):
    case = recorded.read(copy / "results.json")["commands"][name]
    recorded.check_command(case["command"], case["result"])


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file(copy, evaluate, name):
    case = recorded.read(copy / "stored.json")[name]
    if "code" in case:
        recorded.assert_agrees(evaluate(case["code"]), case["result"])
    else:
        recorded.check_command(case["command"], case["result"])
