"""Write stored files from invented readings, and record how they go on.

The folder stored/ was written by commit cd0c37c, and must never be written again by a later one:

    PYTHONPATH=CHECKOUT_OF_CD0C37C/src:tests python tests/release/write_stored.py NEW_FOLDER
"""

import contextlib
import json
import shlex
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint

import plq
import recorded

SIZE, CUT = 56, 42  # more readings than a stream's window precede the cut, and some leave it after

rng = np.random.default_rng(2718)
HOURS = np.cumsum(rng.integers(2, 7, SIZE)) / 4
DATES = np.datetime64("2023-09-14T06:00:00") + (3600 * HOURS).astype("timedelta64[s]")
DEPTH = 0.04 * HOURS + np.cos(2 * np.pi * HOURS / 12) + 0.15 * rng.standard_normal(SIZE)
DEPTH[[9, 40, 47]] += 3, -2.5, 4
DEPTH[[15, 39, 50]] = np.nan
LOAD = 1.5 * (HOURS > 20) - 2 * (HOURS > 46) + 0.15 * rng.standard_normal(SIZE)
DEPTH, LOAD = DEPTH.round(3), LOAD.round(3)
PAIR = np.column_stack([DEPTH, LOAD])

TREND = plq.Trend(2, 0.2)
CART = plq.StateSpace(
    [[0.95, 1], [0, 0.7]],
    [[1, 0], [0.3, -2]],
    [[0.05, 0.01], [0.01, 0.04]],
    [[0.04, -0.01], [-0.01, 0.25]],
    transition_offset=[0.05, 0],
    observation_offset=[0, 0.2],
    initial_mean=[1, 0],
    initial_cov=np.diag([4, 1]),
)
SLOW = LinearConstraint([0, 1], -0.3, 0.3)
GIVEN = {"lag": 4, "sigma": 0.15, "measurement": "huber:1.5", "process": "l2", "tol": 1e-12}
# The model, the readings, their times, and what differs from GIVEN.
STREAMS = {
    "dates": (plq.Trend(3, 1e-19), DEPTH, DATES, {"measurement": "l2"}),
    "fixed_season": (plq.Trend(1, 0.01) + plq.Seasonal(12, 2, 0), DEPTH, HOURS, {}),
    "steps": (plq.Trend(1, 0.002) + plq.Steps(4.0), LOAD, HOURS, {"measurement": "l2"}),
    "state_space": (CART, PAIR, [None] * SIZE, {"sigma": None}),
    "bounds": (TREND, DEPTH, HOURS, {"bounds": (0, 2.4), "constraints": SLOW}),
    "monotone": (TREND, DEPTH, HOURS, {"monotone": "increasing"}),
    "reject": (TREND, DEPTH, HOURS, {"reject": 3.5}),
    "student_t": (TREND, DEPTH, HOURS, {"measurement": plq.student_t(3)}),
}

SEASON = "--model 'trend(1, 3e-6) + seasonal(12h, 2, 0)' --sigma 0.15 --measurement huber:1.5"
SPLINE = "--model 'trend(2, 4e-12)' --sigma 0.15 --process l2"
BY_WELL = "--by well --column depth"
PER_WELL = "--model 'trend(2, 0.2)' --sigma error --measurement student_t:3"
# The input, the flags that are saved, and those for reading, which are not.
SETTINGS = {
    "chosen": ("log", "", ""),
    "fixed_season": ("log", f"{SEASON} --tol 1e-12", ""),
    "steps": ("log", "--model 'trend(1, 1e-6) + steps(4)' --sigma 0.15 --tol 1e-12", ""),
    "bounds_reject": ("log", f"{SPLINE} --bounds 0 2.4 --reject 3.5 --tol 1e-12", ""),
    "student_t": ("wells", f"{PER_WELL} --tol 1e-12", BY_WELL),
    # This column has no gap, across which kinks would have many minimisers.
    "kinks": ("log", "--model 'kinks(7200)' --sigma 0.15 --tol 1e-12", "--column load"),
}
# The input, the flags, and whether the run is stopped before its input ends.
FOLLOWERS = {
    "finished": ("log", f"{SPLINE} --measurement huber:1.5 --reject 3.5 --tol 1e-12", False),
    "interrupted": ("log", f"{SEASON} --bounds 0 2.4 --tol 1e-12", True),
    "groups": ("wells", f"{BY_WELL} {PER_WELL} --tol 1e-12", True),
    "tuned": ("log", "--column depth --warm-up 30 --tol 1e-12", False),
}


def plain(values):
    array = np.array(values)
    if array.dtype.kind == "M":
        return array.astype(str).tolist()
    digits = np.vectorize(lambda x: None if pd.isna(x) else float(f"{x:.10g}"), otypes=[object])
    return digits(array).tolist()


def record(name, **case):
    Path("expected", f"{name}.json").write_text(json.dumps(case) + "\n")


def record_command(name, command):
    """Bands and outlier flags are approximate, and may improve."""
    header, columns = recorded.printed_table(command)
    kept = {key: columns[key] for key in header if not key.endswith(("lower", "upper", "outlier"))}
    for key, cells in kept.items():
        with contextlib.suppress(ValueError):
            kept[key] = plain([float(cell or "nan") for cell in cells])
    record(name, command=command, result={"header": header, "columns": kept})


def write_inputs():
    log = pd.DataFrame({"when": DATES.astype(str), "depth": DEPTH, "load": LOAD})
    wells = pd.DataFrame({"time": HOURS.repeat(2), "well": ["east", "west"] * SIZE})
    wells = wells.assign(depth=PAIR.ravel(), error=[0.15, 0.25] * SIZE)
    for name, table, cut in [("log", log, CUT), ("wells", wells, 2 * CUT)]:
        table[:cut].to_csv(f"{name}_early.csv", index=False)
        table[cut:].to_csv(f"{name}_late.csv", index=False)


def write_stream(name, model, y, t, keywords):
    stream = plq.Stream(model, **GIVEN | keywords)
    for reading in zip(y[:CUT], t[:CUT], strict=True):
        stream.update(*reading)
    stream.save(f"{name}.json")
    points = [*map(stream.update, y[CUT:], t[CUT:]), *stream.flush()]
    result = {f: plain([getattr(p, f) for p in points]) for f in ("t", "y", "signal", "state")}
    record(name, y=plain(y[CUT:]), t=plain(t[CUT:]), result=result)


def write_settings(name, source, saved, reading):
    first = shlex.split(f"{source}_early.csv {saved} {reading} --save-settings {name}.json")
    recorded.printed_table(first)
    record_command(name, shlex.split(f"{source}_late.csv {reading} --settings {name}.json"))


def write_follower(name, source, flags, is_interrupted):
    state, early = Path(f"{name}.json"), Path(f"{source}_early.csv")
    flags = shlex.split(f"--follow --lag 4 --state {state} {flags}")
    if is_interrupted:
        interrupt(early.read_bytes(), flags, state)
    else:
        recorded.printed_table([str(early), *flags])
    saved = state.read_bytes()
    record_command(name, [f"{source}_late.csv", *flags])
    state.write_bytes(saved)


def interrupt(lines, flags, state):
    """Stop a follower once it has saved every row, while its input is still open."""
    command, rows = [sys.executable, "-m", "plq", "smooth", *flags], lines.count(b"\n") - 1
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        process.stdin.write(lines)
        process.stdin.flush()
        while not state.exists() or recorded.read(state)["rows"] < rows:
            assert process.poll() is None
            time.sleep(0.05)
        process.kill()


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "expected").mkdir(parents=True)
    with contextlib.chdir(folder):
        write_inputs()
        for name, case in STREAMS.items():
            write_stream(f"stream_{name}", *case)
        for name, case in SETTINGS.items():
            write_settings(f"settings_{name}", *case)
        for name, case in FOLLOWERS.items():
            write_follower(f"follow_{name}", *case)
