"""The reader returns what was written, in any units, order and dialect."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from generated import dirty_series, magnitudes, seeded, seeds
from plq.tables.reading import read_table
from plq.tables.table import ReadOptions

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "european": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "utf-16": lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16"),
    "gzip": lambda frame, path: frame.to_csv(path, index=False, compression="gzip"),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="xlsxwriter"),
}


@seeded
@given(seeds, st.sampled_from(sorted(WRITERS)), magnitudes, st.none() | magnitudes)
def test_a_table_comes_back_as_it_was_written(tmp_path_factory, seed, kind, a, b):
    (y, t), rng = dirty_series(seed), np.random.default_rng(seed)
    y[rng.choice(len(y), 3)] = np.nan
    times = b * t if b else pd.Timestamp("2024-01-01") + pd.to_timedelta((1e4 * t).round(), "s")
    frame = pd.DataFrame({"time": times, "level": a * y}).iloc[rng.permutation(len(y))]
    WRITERS[kind](frame, path := tmp_path_factory.getbasetemp() / "written.xlsx")
    table = read_table(path, ReadOptions())
    np.testing.assert_allclose(table.values["level"], frame["level"], rtol=1e-15)
    if b:
        np.testing.assert_allclose(table.times, frame["time"], rtol=1e-15)
    else:
        assert list(table.times) == list(frame["time"])
