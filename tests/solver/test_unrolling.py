"""A sweep may skip work on what is known while compiling, and may branch on nothing else."""

import operator

import numpy as np
import pytest

from plq.solver.chain.unrolling import Index, Traced, known_below, known_to_be, unroll
from plq.solver.compilation import kernel

COMPARISONS = [operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt]
UNKNOWNS = [Traced(None, None), Index(None, None)]


@pytest.mark.parametrize("unknown", UNKNOWNS, ids=["value", "index"])
@pytest.mark.parametrize("compare", COMPARISONS)
def test_an_unknown_cannot_be_compared(unknown, compare):
    for pair in [(unknown, 0), (0.0, unknown), (unknown, unknown)]:
        with pytest.raises(TypeError, match="known only at run time"):
            compare(*pair)


@pytest.mark.parametrize("unknown", UNKNOWNS, ids=["value", "index"])
def test_an_unknown_has_no_truth_value(unknown):
    with pytest.raises(TypeError, match="known_to_be"):
        bool(unknown)


def absolute_value(x):
    return -x[0, 0, 0] if x[0, 0, 0] < 0 else x[0, 0, 0]


def test_a_sweep_with_a_real_branch_does_not_compile():
    with pytest.raises(TypeError, match="cannot branch"):
        unroll(absolute_value, {}, 1)(np.full((1, 1, 1), -2.0))


def skips_taken(x):
    return 1.0 * known_to_be(x[0, 0, 0], 0.0) + 2.0 * known_below(x[0, 0, 0], 1.0)


@pytest.mark.parametrize(("entry", "holding"), [(0.0, 3.0), (0.5, 2.0), (1.0, 0.0)])
def test_a_skippable_test_holds_only_where_the_number_is_known(entry, holding):
    x = np.full((1, 1, 1), entry)
    assert kernel(skips_taken)(x) == holding
    assert unroll(skips_taken, {}, 1)(x) == 0.0
    assert unroll(skips_taken, {"": ((1, 1), (entry,))}, 1)(x) == holding


def first_entry(x):
    return x[0, 0]


@pytest.mark.parametrize(
    "other",
    [np.ones((4, 4))[:, ::2], np.ones((2, 2), "f"), np.ones((2, 2), int), np.ones(4)],
)
def test_an_array_unlike_the_first_is_refused(other):
    sweep = unroll(first_entry, {}, 1)
    assert sweep(np.full((2, 3), 7.0)) == sweep(np.broadcast_to(7.0, (1, 1))) == 7.0
    with pytest.raises(TypeError, match="contiguous arrays"):
        sweep(other)
