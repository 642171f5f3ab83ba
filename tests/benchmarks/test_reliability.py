"""The survey of random problems runs, and can tell a wrong answer from a right one."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks import reliability


@pytest.mark.parametrize("draw", [reliability.smoothing, reliability.regression])
def test_an_objective_above_the_least_is_called_wrong(draw):
    solve, opinions = draw(np.random.default_rng(0), False)
    first, second = opinions
    assert first == pytest.approx(second, rel=1e-6)
    worse = SimpleNamespace(converged=True, objective=solve().objective * 1.0001 + 1e-6)
    assert reliability.verdict(solve, [first]) == "agrees"
    assert reliability.verdict(lambda: worse, [first]) == "WRONG"


def test_a_short_survey_finds_no_wrong_answer(capsys):
    assert reliability.main(["--count", "8"]) == 0
    table = capsys.readouterr().out
    assert all(f"| {kind} |" in table for kind in reliability.KINDS)
