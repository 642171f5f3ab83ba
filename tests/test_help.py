"""What `help` shows of the public names."""

import inspect

import pytest

import plq

#: A line of code. NumPy's aliases expand to more, unless a module postpones its annotations.
LONGEST_ANNOTATION = 100


def is_routine(value):
    return inspect.isfunction(value) or inspect.ismethod(value)


def public_routines(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isclass(value):
            for key, member in inspect.getmembers(value, is_routine):
                if not key.startswith("_") or key.endswith("__"):
                    yield member
        elif callable(value):
            yield value


@pytest.mark.parametrize("name", ["plq", "plq.sets", "plq.estimators"])
def test_signatures_are_short(name):
    module = pytest.importorskip(name) if name != "plq.sets" else plq.sets
    own = [f for f in public_routines(module) if f.__module__.startswith("plq")]
    long = {
        f"{routine.__module__}: {routine.__qualname__}"
        for routine in own
        for annotation in inspect.get_annotations(inspect.unwrap(routine)).values()
        if len(inspect.formatannotation(annotation)) > LONGEST_ANNOTATION
    }
    assert own
    assert not long, "these need `from __future__ import annotations`"
