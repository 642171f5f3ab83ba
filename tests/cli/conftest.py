import io

import numpy as np
import pandas as pd
import pytest

from plq.cli import main


@pytest.fixture
def log(tmp_path, monkeypatch):
    """A small dirty log, saved as log.csv in the working folder."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    minutes = np.cumsum(rng.integers(1, 4, 120))
    when = pd.Timestamp("2024-05-01") + pd.to_timedelta(minutes, unit="min")
    flow, head = np.sin(minutes / 25) + 0.05 * rng.standard_normal((2, 120))
    flow[[30, 60]] = 9.0, np.nan
    frame = pd.DataFrame({"when": when.strftime("%Y-%m-%dT%H:%M:%S"), "flow": flow, "head": head})
    frame = frame.assign(site=["north", "south"] * 60)
    frame.to_csv("log.csv", index=False)
    return frame


@pytest.fixture
def smoothed(capsys):
    """Run ``plq smooth``, and return the table that it prints with its messages in `attrs`."""

    def run(*arguments, status=0):
        code, printed = main(["smooth", *arguments]), capsys.readouterr()
        assert code == status, printed.err
        result = pd.read_csv(io.StringIO(printed.out))
        result.attrs.update(out=printed.out, err=printed.err)
        return result

    return run
