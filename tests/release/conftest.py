import pytest

import recorded


@pytest.fixture(scope="session")
def release(shared):
    """The record of what commit cd0c37c offers, stores and answers."""
    folder = shared / "released" / "cd0c37c"
    if not folder.is_dir():
        pytest.skip("needs the record of the release in ../shared/released/cd0c37c")
    return folder


@pytest.fixture(scope="session")
def evaluate(release):
    """Evaluate an expression of the record, among the names that its setup defines."""
    names = {}
    exec(recorded.read(release / "results.json")["setup"], names)
    return lambda code: eval(code, names)
