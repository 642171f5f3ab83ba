"""What the command says about a fit."""

import re
import shlex

import numpy as np
import pandas as pd

FLOW = ["log.csv", "--column", "flow"]


def test_the_advice_can_be_typed(log, smoothed):
    first = smoothed(*FLOW)
    flag = re.search(r"smoother signal, give (--timescale \S+?)(;|\.$)", first.attrs["err"], re.M)
    second = smoothed(*FLOW, *flag[1].split())
    misfits = [(each.flow - each.flow_smooth).abs().mean() for each in (first, second)]
    assert misfits[1] > misfits[0] and "warning" not in first.attrs["err"]


def test_only_a_far_forecast_is_doubted(log, smoothed):
    assert "warning" not in smoothed(*FLOW, "--forecast", "1h").attrs["err"]
    assert "warning: flow: The forecast reaches" in smoothed(*FLOW, "--forecast", "9h").attrs["err"]


def test_many_groups_share_a_warning_whose_remedy_works(log, smoothed):
    t = np.tile(np.arange(200), 7)
    y = 2 * np.sin(2 * np.pi * t / 10) + np.random.default_rng(0).standard_normal(len(t))
    pd.DataFrame({"t": t, "site": np.repeat(list("abcdefg"), 200), "y": y}).to_csv(
        "s.csv", index=False
    )
    flags = ["s.csv", "--by", "site", "--sigma", "1", "--workers", "1"]
    told = smoothed(*flags, "--model", "trend(1, 1e-3)").attrs["err"]
    (line,) = [line for line in told.splitlines() if "warning" in line]
    remedy = re.search(r"a cycle of 10 .* try (.*)\. \(likewise in 6 more groups\)", line)[1]
    assert "warning" not in smoothed(*flags, *shlex.split(remedy)).attrs["err"]


def test_a_warm_up_is_told_in_the_same_words(log, smoothed):
    batch, live = (smoothed(*FLOW, *more).attrs["err"] for more in ([], ["--follow"]))
    told = [line for line in batch.splitlines() if line.startswith("plq: flow: ")]
    assert len(told) >= 4 and set(told) <= set(live.splitlines())
