"""--save-settings and --settings."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import plq
from plq.cli import main

# Users keep such files. Never edit this one: add another for each new version.
VERSION_1 = """{
  "format": "plq-settings",
  "version": 1,
  "times": "dates",
  "sigma_column": null,
  "series": [
    {
      "column": "flow",
      "group": {},
      "settings": {
        "model": "trend(order=2, intensity=1e-09) + steps(weight=50.0)",
        "sigma": 0.05,
        "measurement": "huber:2.5",
        "process": "l2",
        "reject": 3.5,
        "tol": 1e-08,
        "max_iter": 100
      }
    }
  ]
}"""
KEYWORDS = {
    "model": plq.Trend(2, 1e-9) + plq.Steps(50.0),
    "sigma": 0.05,
    "measurement": plq.huber(2.5),
    "reject": 3.5,
    "tol": 1e-8,
}


@pytest.mark.parametrize(
    ("column", "flags", "changes"),
    [
        ("flow", [], {}),
        ("head", [], {}),
        ("flow", ["--sigma", "0.2", "--measurement", "l1"], {"sigma": 0.2, "measurement": "l1"}),
        ("flow", ["--intensity", "1e-8"], {"model": plq.Trend(2, 1e-8) + plq.Steps(50.0)}),
        ("flow", ["--order", "3"], {"model": plq.Trend(3) + plq.Steps(50.0)}),
    ],
)
def test_version_1_stays_readable_and_flags_override_it(log, smoothed, column, flags, changes):
    Path("v1.json").write_text(VERSION_1)
    result = smoothed("log.csv", "--column", column, "--settings", "v1.json", *flags)
    fit = plq.smooth(log[column], t=pd.to_datetime(log["when"]), **KEYWORDS | changes)
    assert_allclose(result[f"{column}_smooth"], fit.signal, atol=1e-9)


@pytest.mark.parametrize(
    "tuning",
    [[], ["--sigma", "err"], ["--model", "trend + steps + seasonal(157min)", "--process", "huber"]],
)
def test_the_round_trip_is_exact(log, smoothed, tuning):
    walk = np.cumsum(np.random.default_rng(0).standard_t(2, 120))
    log.assign(walk=walk, err=np.linspace(0.04, 0.1, 120)).to_csv("log.csv", index=False)
    common = ["log.csv", "--by", "site", "--column", "flow", "--column", "walk"]
    first = smoothed(*common, *tuning, "--save-settings", "a.json")
    second = smoothed(*common, "--settings", "a.json", "--save-settings", "b.json")
    assert second.attrs["out"] == first.attrs["out"]
    assert Path("b.json").read_bytes() == Path("a.json").read_bytes()


def test_a_series_without_settings_is_tuned_with_a_warning(log, smoothed):
    Path("v1.json").write_text(VERSION_1)
    result = smoothed("log.csv", "--settings", "v1.json")
    assert "no settings were saved for head" in result.attrs["err"]
    assert result["head_smooth"].equals(smoothed("log.csv")["head_smooth"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VERSION_1.replace('"version": 1', '"version": 4'), "upgrade plq"),
        (VERSION_1.replace('"version": 1,', ""), "'version' is missing"),
        (VERSION_1[:-30], "not valid JSON"),
        ("[1]", "not a plq settings file"),
        (VERSION_1.replace("0.05", '"big"'), "damaged: sigma"),
        (VERSION_1.replace('"sigma"', '"sgima"'), "'sgima' is not a setting"),
        (VERSION_1.replace('"group": {}', '"group": 3'), "'group'"),
    ],
)
def test_a_newer_or_broken_file_is_refused(log, capsys, text, message):
    Path("s.json").write_text(text)
    assert main(["smooth", "log.csv", "--settings", "s.json"]) == 2
    assert message in capsys.readouterr().err
