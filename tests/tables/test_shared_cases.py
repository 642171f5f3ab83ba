"""Small files laid out as real exports are, each with its right reading."""

import json

import pandas as pd

from plq.cli import main

GIVEN = ["--order", "1", "--intensity", "1", "--sigma", "1"]


def is_at(times, wanted):
    for time in wanted if isinstance(wanted, list) else [wanted]:
        if isinstance(time, str) and times.dtype.kind not in "if":
            dates = pd.to_datetime(times.astype(str), format="ISO8601", utc=True)
            return dates == pd.to_datetime(time, utc=True)
        if not isinstance(time, str) and times.dtype.kind in "if":
            return (times - time).abs() < 1e-12
    return pd.Series(False, times.index)


def series_of(result):
    """Yield the name, times, readings and smooth of each column in each group."""
    columns = [name for name in result if f"{name}_smooth" in result]
    labels = list(result.columns[1 : result.columns.get_loc(columns[0])])
    for key, rows in result.groupby(labels, dropna=False) if labels else [((), result)]:
        for name in columns:
            yield f"{name} {key}", rows.iloc[:, 0], rows[name], rows[f"{name}_smooth"]


def fits(wanted, name, times, readings, smooth):
    return (
        wanted.get("name", "") in name
        and readings.count() == wanted.get("count", readings.count())
        and ("smooth_between" not in wanted or smooth.between(*wanted["smooth_between"]).all())
        and all(
            (is_at(times, row["time"]) & (readings == row["reading"])).any()
            for row in wanted["readings"]
        )
    )


def fault_of(path, case, output, capsys):
    status = main(["smooth", str(path), *case.get("args", []), *GIVEN, "-o", str(output)])
    said = capsys.readouterr().err
    if status == 2 and "refused" in case["outcome"]:
        return None if all(word in said for word in case["refusal_says"]) else said
    if status:
        return said
    result = pd.read_csv(output) if output.suffix == ".csv" else pd.read_parquet(output)
    found, smoothed = list(series_of(result)), [n for n in result if n.endswith("_smooth")]
    is_right = (
        all(any(fits(wanted, *series) for series in found) for wanted in case["series"])
        and all(word in said for word in case.get("warning_says", []))
        and not any(word in name for word in case.get("not_smoothed", []) for name in smoothed)
    )
    return None if is_right else said


def test_each_file_gives_its_expected_reading(shared, tmp_path, capsys):
    folder = shared / "cases" / "files"
    cases = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    faults = {
        name: fault_of(folder / name, case, tmp_path / f"out.{case.get('output', 'csv')}", capsys)
        for name, case in cases.items()
    }
    assert faults
    assert {name: fault for name, fault in faults.items() if fault} == {}
