"""The files in stored/, which the release wrote, go on as they did under it. This runs anywhere."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import plq
import recorded

STORED = Path(__file__).with_name("stored")


def names(kind):
    found = sorted(path.stem for path in STORED.glob(f"{kind}_*.json"))
    assert found
    return found


def expected(name):
    return recorded.read(STORED / "expected" / f"{name}.json")


@pytest.mark.parametrize("name", names("settings") + names("follow"))
def test_a_command_goes_on(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))  # a follower replaces its state
    case = expected(name)
    recorded.check_command(case["command"], case["result"])


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", names("stream"))
def test_a_stream_goes_on(name, saved_again, tmp_path):
    case, stream = expected(name), plq.Stream.load(STORED / f"{name}.json")
    if saved_again:
        stream.save(tmp_path / "again.json")
        stream = plq.Stream.load(tmp_path / "again.json")
    times = [np.datetime64(t) if isinstance(t, str) else t for t in case["t"]]
    points = [*map(stream.update, np.array(case["y"], dtype=float), times), *stream.flush()]
    for field, values in case["result"].items():
        recorded.assert_agrees([getattr(p, field) for p in points if p], values, field)
