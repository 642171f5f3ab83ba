"""Times with no date or no year, which arrive a line at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from plq.tables.live import Line, live_tables
from plq.tables.spelling import Spelling
from plq.tables.table import ReadOptions


def times_of(header, rows, head, spelling):
    batches = ([Line(i, text)] for i, text in enumerate([header, *rows], 1))
    _, tables = live_tables(batches, ReadOptions(), head, pytest.fail, spelling)
    return [time for batch in tables for table in batch for time in table.times]


@pytest.mark.parametrize(
    ("header", "layout", "start", "step", "unit", "head"),
    [
        ("Hour,Minute", "%H,%M", "2024-01-01 01:00", "190min", "1s", 4),
        ("Month,Day", "%m,%d", "2024-02-22", "1D", "1D", 4),
        ("Month,Day", "%m,%d", "2024-02-20", "1D", "1D", 11),
        ("Month,Day", "%m,%d", "2023-02-22", "1D", "1D", 4),
        ("Month,Day", "%m,%d", "2023-12-19", "6D", "1D", 3),
    ],
)
def test_they_run_on_evenly_and_after_a_stop(header, layout, start, step, unit, head):
    dates = pd.date_range(start, periods=18, freq=step)
    rows = [f"{date:{layout}},{np.sin(k):.3f}" for k, date in enumerate(dates)]
    spelling, header = Spelling(), header + ",level"
    found = times_of(header, rows[:13], head, spelling) + times_of(header, rows[13:], 2, spelling)
    assert_allclose(np.diff(found), [pd.Timedelta(step) / pd.Timedelta(unit)] * 17)
